//! The private store on its own.

use std::sync::Arc;

use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut1, Axis};
use pruw_coordinator::{Coordinator, StagedStep};
use pruw_field::{FieldId, Noise, NoiseSource};
use pruw_plan::{ModelPart, Shape, Storage};
use pruw_protocol::{
    Catalog, Error, Id, Link, Manifest, Shares, TableSpec, Traffic, Turn, Veil, Verification,
};

use crate::{LinkedClient, LocalLink};

/// Databases limit the requests of one exchange.
const ROWS_PER_EXCHANGE: usize = 1024;

/// A table of integers whose databases learn neither its content, nor which row is read or
/// written, nor what is written.
///
/// Values must lie within ±(p − 1)/2 for the field's prime p.
///
/// ```
/// use pruw_field::FieldId;
/// use pruw_plan::Storage;
/// use pruw_sim::PrivateTable;
///
/// let storage = Storage::new("0.7x8".parse()?);
/// let mut table = PrivateTable::new(&storage, FieldId::M31, &[vec![1, 2], vec![3, 4]])?;
/// table.update(1, |row| row[0] -= 10)?;
/// assert_eq!(table.read(1)?, [-7, 4]);
/// # Ok::<(), pruw_protocol::Error>(())
/// ```
pub struct PrivateTable {
    coordinator: Coordinator,
    link: Arc<dyn Link>,
    traffic: Traffic,
}

impl PrivateTable {
    /// Shares out `rows`, all of one length, among databases in this process.
    pub fn new(storage: &Storage, field: FieldId, rows: &[Vec<i32>]) -> Result<Self, Error> {
        Self::create(Arc::new(LocalLink::new(storage.capacities.databases())), storage, field, rows)
    }

    /// Shares out the rows of an array among databases in this process.
    pub fn from_array(
        storage: &Storage,
        field: FieldId,
        rows: ArrayView2<i32>,
    ) -> Result<Self, Error> {
        Self::new(storage, field, &rows.outer_iter().map(|row| row.to_vec()).collect::<Vec<_>>())
    }

    /// Shares out `rows` among the empty databases that a coordinator's `link` reaches.
    pub fn create(
        link: Arc<dyn Link>,
        storage: &Storage,
        field: FieldId,
        rows: &[Vec<i32>],
    ) -> Result<Self, Error> {
        let shape = Shape { submodels: rows.len(), len: rows.first().map_or(0, Vec::len) };
        if let Some(row) = rows.iter().find(|row| row.len() != shape.len) {
            return Err(Error::Length { expected: shape.len, found: row.len() });
        }
        let mut designs =
            storage.design(&[ModelPart { shape, visits: 1 }], field.symbol_bytes())?;
        let spec = TableSpec::new(field, shape.submodels, designs.remove(0).layout);
        let instance = Id::random(&mut Noise::new(NoiseSource::System)?);
        let catalog = Arc::new(Catalog::new(Manifest::new(instance, vec![spec], String::new()))?);
        let values = rows.concat();
        check_range(field, &values)?;
        let shares = Shares::of(&catalog, &[values], NoiseSource::default())?;
        let coordinator = Coordinator::create(link.clone(), catalog, shares, Vec::new(), Veil::On)?;
        Ok(Self { coordinator, link, traffic: Traffic::default() })
    }

    /// Takes over the table that the databases behind a coordinator's `link` hold.
    pub fn open(link: Arc<dyn Link>) -> Result<Self, Error> {
        Ok(Self {
            coordinator: Coordinator::open(link.clone(), Veil::On)?,
            link,
            traffic: Traffic::default(),
        })
    }

    /// The table's field, row count and layout.
    pub fn spec(&self) -> &TableSpec {
        &self.coordinator.catalog().manifest().tables[0]
    }

    /// All bytes of reads and updates so far.
    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    /// Reads a row. The databases can tell a read from an update; to hide that too, update it
    /// without a change.
    pub fn read(&mut self, row: usize) -> Result<Vec<i32>, Error> {
        let turn = self.begin_step()?.turn();
        self.with_client(turn, |client| {
            Ok(client.read(&mut [client.visit(0, row)?], false)?.remove(0))
        })
    }

    /// Reads several rows, which databases serve together.
    pub fn read_rows(&mut self, rows: &[usize]) -> Result<Array2<i32>, Error> {
        let mut array = Array2::zeros((rows.len(), self.spec().layout.len));
        let turn = self.begin_step()?.turn();
        self.with_client(turn, |client| {
            for (wanted, mut chunk) in rows
                .chunks(ROWS_PER_EXCHANGE)
                .zip(array.axis_chunks_iter_mut(Axis(0), ROWS_PER_EXCHANGE))
            {
                let mut visits: Vec<_> =
                    wanted.iter().map(|&row| client.visit(0, row)).collect::<Result<_, _>>()?;
                for (values, mut row) in
                    client.read(&mut visits, false)?.iter().zip(chunk.outer_iter_mut())
                {
                    row.assign(&ArrayView1::from(values));
                }
            }
            Ok(())
        })?;
        Ok(array)
    }

    /// [`PrivateTable::update`], with the row as an array.
    pub fn update_array(
        &mut self,
        row: usize,
        change: impl FnOnce(ArrayViewMut1<i32>),
    ) -> Result<(), Error> {
        self.update(row, |values| change(values.into()))
    }

    /// Reads a row, lets `change` edit it, and writes it back whole or not at all.
    pub fn update(&mut self, row: usize, change: impl FnOnce(&mut [i32])) -> Result<(), Error> {
        let field = self.spec().field;
        let staged = self.begin_step()?;
        let receipts = self.with_client(staged.turn(), |client| {
            let mut visit = client.visit(0, row)?;
            let before = client.read(std::slice::from_mut(&mut visit), true)?.remove(0);
            let mut after = before.clone();
            change(&mut after);
            check_range(field, &after)?;
            client.stage(vec![(visit, after.iter().zip(before).map(|(a, b)| a - b).collect())])
        })?;
        let screened = self.coordinator.screen_step(staged, &[&receipts], &[1])?;
        if !screened.incomplete().is_empty() {
            return Err(Error::Unstaged(vec![receipts[0].write]));
        }
        if !self.coordinator.catalog().relays() {
            return self.coordinator.commit(screened, Vec::new());
        }
        let sums = self.coordinator.sum_screened(screened)?;
        self.coordinator.commit_step(&sums.changes, NoiseSource::default(), Vec::new())
    }

    /// The table is its own only user, so there is nobody whose writes need verifying.
    fn begin_step(&mut self) -> Result<StagedStep, Error> {
        self.coordinator.take_attendance()?;
        self.coordinator.begin_step(Verification::Off)
    }

    fn with_client<T>(
        &mut self,
        turn: Turn,
        act: impl FnOnce(&LinkedClient) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let catalog = self.coordinator.catalog().clone();
        let client = LinkedClient::new(catalog, self.link.clone(), NoiseSource::default(), turn);
        let outcome = act(&client);
        self.traffic += client.traffic();
        outcome
    }
}

fn check_range(field: FieldId, values: &[i32]) -> Result<(), Error> {
    let beyond = field.modulus().div_ceil(2);
    if values.iter().all(|v| v.unsigned_abs() < beyond) {
        Ok(())
    } else {
        Err(Error::Value(beyond))
    }
}
