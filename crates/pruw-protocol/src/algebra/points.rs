//! Evaluation points, poles and interpolation.

use pruw_field::Field;

use super::matrix::Matrix;

/// α_n = n + 1.
pub fn alpha<F: Field>(database: usize) -> F::Word {
    F::reduce(database as u64 + 1)
}

/// f[j,i] = p − 1 − (phase · K + i), for the rows j of one phase.
pub(crate) fn pole<F: Field>(k: usize, phase: usize, i: usize) -> F::Word {
    F::reduce(u64::from(F::MODULUS) - 1 - (phase * k + i) as u64)
}

/// `f[j,0] … f[j,K−1]`.
pub fn poles<F: Field>(k: usize, phase: usize) -> Vec<F::Word> {
    (0..k).map(|i| pole::<F>(k, phase, i)).collect()
}

/// Π (root − at).
pub fn product<F: Field>(roots: &[F::Word], at: F::Word) -> F::Word {
    roots.iter().fold(F::reduce(1), |product, &root| F::mul(product, F::sub(root, at)))
}

/// Π (root − at) without the root at `skip`.
pub(crate) fn product_without<F: Field>(roots: &[F::Word], skip: usize, at: F::Word) -> F::Word {
    F::mul(product::<F>(&roots[..skip], at), product::<F>(&roots[skip + 1..], at))
}

pub fn divide<F: Field>(above: F::Word, below: F::Word) -> F::Word {
    F::mul(above, F::inverse(below).expect("all points and poles differ"))
}

/// The polynomial with these `coefficients`, the constant first.
pub(super) fn evaluate<F: Field>(coefficients: &[F::Word], at: F::Word) -> F::Word {
    coefficients
        .iter()
        .rfold(F::Word::default(), |sum, &coefficient| F::add(F::mul(sum, at), coefficient))
}

/// factor, factor · at, factor · at², …: the weights of a noise polynomial's coefficients.
pub(super) fn powers<F: Field>(factor: F::Word, at: F::Word) -> impl Iterator<Item = F::Word> {
    std::iter::successors(Some(factor), move |&power| Some(F::mul(power, at)))
}

/// Lagrange interpolation through fixed nodes.
pub struct Nodes<F: Field> {
    nodes: Vec<F::Word>,
    /// 1 / Π (other − node). Up to a common sign, these give the leading coefficient.
    pub weights: Vec<F::Word>,
}

impl<F: Field> Nodes<F> {
    pub(crate) fn new(nodes: Vec<F::Word>) -> Self {
        let weight =
            |n: usize| divide::<F>(F::reduce(1), product_without::<F>(&nodes, n, nodes[n]));
        Self { weights: (0..nodes.len()).map(weight).collect(), nodes }
    }

    pub fn of_databases(databases: impl Iterator<Item = usize>) -> Self {
        Self::new(databases.map(alpha::<F>).collect())
    }

    /// What each node's value contributes to the polynomial's value `at`.
    pub(super) fn basis(&self, at: F::Word) -> Vec<F::Word> {
        let mut basis = self.weights.clone();
        let mut before = F::reduce(1);
        let mut after = F::reduce(1);
        for (up, down) in (0..basis.len()).zip((0..basis.len()).rev()) {
            basis[up] = F::mul(basis[up], before);
            basis[down] = F::mul(basis[down], after);
            before = F::mul(before, F::sub(self.nodes[up], at));
            after = F::mul(after, F::sub(self.nodes[down], at));
        }
        basis
    }

    /// For g(a) = Σ w_j / (f_j − a) + a polynomial, with as many unknowns as nodes at most:
    /// the rows that give `(g · Π (f − a))(target) / divisor` from g's values, for each target.
    fn cleared(&self, poles: &[F::Word], targets: impl Iterator<Item = [F::Word; 2]>) -> Matrix<F> {
        let clear: Vec<F::Word> = self.nodes.iter().map(|&a| product::<F>(poles, a)).collect();
        let row = |[target, divisor]: [F::Word; 2]| {
            let scale = divide::<F>(F::reduce(1), divisor);
            self.basis(target)
                .iter()
                .zip(&clear)
                .map(|(&b, &c)| F::mul(F::mul(b, c), scale))
                .collect()
        };
        targets.map(row).collect()
    }

    /// Solves the Cauchy-Vandermonde system: row j gives w_j. Once its poles are cleared, g is a
    /// polynomial whose value at f_j is w_j times the product of the other (f − f_j).
    pub(super) fn residues(&self, poles: &[F::Word]) -> Matrix<F> {
        let target = |j: usize| [poles[j], product_without::<F>(poles, j, poles[j])];
        self.cleared(poles, (0..poles.len()).map(target))
    }

    /// The one row that gives g at another `point`.
    pub(super) fn extension(&self, poles: &[F::Word], point: F::Word) -> Matrix<F> {
        self.cleared(poles, std::iter::once([point, product::<F>(poles, point)]))
    }
}
