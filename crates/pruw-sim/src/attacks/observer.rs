//! Attacks on what curious databases receive.

use pruw_field::{Field, with_field};
use pruw_plan::{DatabaseSet, radices};
use pruw_protocol::algebra::{Nodes, alpha, divide, poles, product};
use pruw_protocol::wire::{Read, Request};
use pruw_protocol::{Message, TableSpec};

/// Databases that pool the messages they receive for a catalog's first table.
#[derive(Clone, Debug)]
pub struct Observer {
    spec: TableSpec,
    databases: DatabaseSet,
}

impl Observer {
    /// The first `count` holders of the first section of `spec`.
    pub fn new(spec: &TableSpec, count: usize) -> Self {
        let holders =
            spec.layout.sections.iter().take(1).flat_map(|section| section.databases.iter());
        Self { spec: spec.clone(), databases: holders.take(count).collect() }
    }

    /// Guesses the submodel of the first visit in `received`, a list of messages with their
    /// recipients, of which it uses only its own.
    ///
    /// Divided by Π_j(α_n), a query is a noise polynomial with T coefficients, plus a pole at the
    /// wanted submodel only. The highest divided difference over more than T databases removes the
    /// noise. The guess is the submodel where it is largest, digit by digit if it is factored.
    pub fn guess_submodel(&self, received: &[(usize, Message)]) -> Option<usize> {
        with_field!(self.spec.field, F => self.guess::<F>(received))
    }

    fn guess<F: Field>(&self, received: &[(usize, Message)]) -> Option<usize> {
        let section = self.spec.layout.sections.first()?;
        let code = section.code;
        let radices = radices(self.spec.submodels, section.code.factors);
        let count: usize = radices.iter().sum();
        let query = |n: usize| {
            let is_read =
                |m: &Message| matches!(m.head(), Ok(Request::Read(Read { table: 0, .. })));
            let (_, message) =
                received.iter().find(|(to, message)| *to == n && is_read(message))?;
            let kinds = self.spec.layout.query_kinds_on(n).into_iter();
            let before = kinds.take_while(|&kind| kind != section.code.query_kind());
            let start: usize = before.map(|kind| kind.rows() * count).sum();
            message.body().words::<F::Word>().get(start..start + count)
        };
        let queries: Vec<&[F::Word]> = self.databases.iter().map(query).collect::<Option<_>>()?;
        let nodes = Nodes::<F>::of_databases(self.databases.iter());
        let weights: Vec<F::Word> = (self.databases.iter().zip(nodes.weights))
            .map(|(n, weight)| {
                divide::<F>(weight, product::<F>(&poles::<F>(code.k, 0), alpha::<F>(n)))
            })
            .collect();
        let mut differences = vec![F::Word::default(); count];
        F::multiply_add(&[&weights], &queries, &mut [&mut differences]);
        let mut rest = &differences[..];
        let mut guess = 0;
        for radix in radices {
            let factor = rest.split_off(..radix)?;
            guess = guess * radix + (0..radix).max_by_key(|&digit| factor[digit])?;
        }
        Some(guess)
    }

    /// The last update that its first database received, as signed integers.
    pub fn update(&self, received: &[(usize, Message)]) -> Option<Vec<i32>> {
        let first = self.databases.iter().next()?;
        let is_update = |m: &Message| matches!(m.head(), Ok(Request::Stage(_)));
        let (_, message) =
            received.iter().rfind(|(to, message)| *to == first && is_update(message))?;
        let mut values = vec![0; message.body().bytes().len() / self.spec.field.symbol_bytes()];
        with_field!(self.spec.field, F => F::to_signed(message.body().words(), &mut values));
        Some(values)
    }
}
