//! A device's side of a private read.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use pruw_field::NoiseSource;
use pruw_net::{Cluster, ClusterLink, Party};
use pruw_protocol::{Catalog, Client, Failure, Link, Lookout, Refusal, Traffic};

use super::card::Card;
use super::tensors::Reading;
use crate::model::{Held, HeldRows, quoted};
use crate::store::arithmetic::Arithmetic;
use crate::store::look::look;
use crate::{Error, Submodel, SubmodelNames, round_in_note};

/// A read that keeps meeting commits is tried for so long.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(5);

/// Fetches submodels of a trained model without telling any database which. It needs a user's key and
/// the model's [`Card`], but no coordinator, and it keeps its connections for many reads.
///
/// ```no_run
/// # use pruw_engine::{Card, Reader};
/// let cluster = pruw_net::Cluster::load("pilot".as_ref())?;
/// let reader = Reader::connect(&cluster, &Card::load("card.json".as_ref())?, 0)?;
/// reader.read([3, 7])?.save("mine.safetensors".as_ref())?;
/// # Ok::<(), pruw_engine::Error>(())
/// ```
pub struct Reader {
    card: Card,
    link: Arc<dyn Link>,
    catalog: Arc<Catalog>,
    /// A table's names are collected when they are first asked for, since there may be millions.
    names: Vec<OnceLock<SubmodelNames>>,
}

/// What is wanted of one table.
#[derive(Default)]
struct Wish {
    rows: BTreeSet<usize>,
    named: BTreeMap<String, usize>,
}

impl Reader {
    /// Shows the databases user certificate number `certificate`, and checks that they hold the `card`'s
    /// model in the card's layout.
    pub fn connect(cluster: &Cluster, card: &Card, certificate: usize) -> Result<Self, Error> {
        let party = Party::User(certificate);
        Self::through(Arc::new(ClusterLink::new(cluster, party)?), card).map_err(|error| {
            match refusal_of_key(&error) {
                Some(cause) => Error::Read(format!(
                    "the key of {party} is not accepted ({cause}): it may have been replaced, or be of \
                     another cluster"
                )),
                None => error,
            }
        })
    }

    pub(crate) fn through(link: Arc<dyn Link>, card: &Card) -> Result<Self, Error> {
        let lookout = Lookout::ask(link.clone());
        let others = lookout.holders_of_others(card.model);
        // A lying database must not be able to stop all reads, where the layout corrects it.
        if let Some((database, other)) = others.get(card.layouts()[0].layout.liars()) {
            return Err(Error::Card(format!(
                "it is of model {:?}, but database {database} holds model {other:?}",
                card.model
            )));
        }
        let catalog = lookout.catalog()?;
        if catalog.id() != card.model || !catalog.manifest().tables.starts_with(card.layouts()) {
            return Err(Error::Card("the databases hold the model in another layout".into()));
        }
        let names = card.schema.submodel_tables().iter().map(|_| OnceLock::new()).collect();
        Ok(Self { card: card.clone(), link, catalog, names })
    }

    /// The card that it reads by.
    pub fn card(&self) -> &Card {
        &self.card
    }

    /// Reads these `submodels` of a model with one table, by number or by name, and any shared part.
    ///
    /// There may be as many as a user trains in a round. Every read makes that many visits.
    pub fn read(
        &self,
        submodels: impl IntoIterator<Item = impl Into<Submodel>>,
    ) -> Result<Reading, Error> {
        let table = self.card.schema.only_table().map_err(asked_wrongly)?;
        let name = self.card.schema.tables()[table].name();
        self.read_tables([(name, submodels.into_iter().map(Into::into).collect())])
    }

    /// Reads some submodels of each of the named tables. It visits the other tables too.
    pub fn read_tables<'a>(
        &self,
        tables: impl IntoIterator<Item = (&'a str, Vec<Submodel>)>,
    ) -> Result<Reading, Error> {
        let wishes = self.wishes(tables).map_err(asked_wrongly)?;
        let mut traffic = Traffic::default();
        let start = Instant::now();
        loop {
            match self.try_to_read(&wishes, &mut traffic) {
                Err(error) if has_met_commit(&error) && start.elapsed() < PATIENCE => {
                    std::thread::sleep(PAUSE);
                }
                outcome => return outcome,
            }
        }
    }

    /// What is wanted of each table, the shared one too. An error is text that follows "the read".
    fn wishes<'a>(
        &self,
        asked: impl IntoIterator<Item = (&'a str, Vec<Submodel>)>,
    ) -> Result<Vec<Wish>, String> {
        let schema = &self.card.schema;
        let mut wishes: Vec<Wish> = schema.tables().iter().map(|_| Wish::default()).collect();
        for (name, submodels) in asked {
            let index = schema.table_number(name)?;
            for submodel in submodels {
                self.add(submodel, index, &mut wishes[index])?;
            }
        }
        for (table, wish) in schema.tables().iter().zip(&mut wishes) {
            if table.is_shared() {
                wish.rows.insert(0);
            }
            if wish.rows.len() > table.visits() {
                return Err(format!(
                    "asks for {} submodels of the table {}, but every read makes {} visit(s) there, so \
                     that all look alike",
                    wish.rows.len(),
                    quoted([table.name()].into_iter()),
                    table.visits()
                ));
            }
        }
        Ok(wishes)
    }

    fn add(&self, submodel: Submodel, index: usize, wish: &mut Wish) -> Result<(), String> {
        let table = &self.card.schema.tables()[index];
        let row = match submodel {
            Submodel::Number(row) => row,
            Submodel::Name(name) => {
                let names = self.names[index].get_or_init(|| SubmodelNames::of_table(table));
                let row = names.number(&name).map_err(|problem| format!("asks for {problem}"))?;
                wish.named.insert(name, row);
                row
            }
        };
        if row >= table.submodels() {
            return Err(format!(
                "asks for submodel {row}, but those of the table `{}` run from 0 to {}",
                table.name(),
                table.submodels() - 1
            ));
        }
        wish.rows.insert(row);
        Ok(())
    }

    /// Reads all tables at one step, and adds its bytes to the `traffic`.
    fn try_to_read(&self, wishes: &[Wish], traffic: &mut Traffic) -> Result<Reading, Error> {
        let Card { schema, views, fixed, .. } = &self.card;
        let (turn, note) = Lookout::ask(self.link.clone()).turn(&self.catalog)?;
        let client =
            Client::new(self.catalog.clone(), self.link.clone(), NoiseSource::ChaCha, turn);
        let all_rows: Vec<Vec<usize>> =
            wishes.iter().map(|wish| wish.rows.iter().copied().collect()).collect();
        let read_table = |(index, rows): (usize, &Vec<usize>)| {
            let most_rows = schema.tables()[index].visits();
            Ok(look(&client, index, views[index], &[rows], most_rows)?.remove(0))
        };
        let tables: Result<Vec<_>, Error> = all_rows.iter().enumerate().map(read_table).collect();
        *traffic += client.traffic();
        let Some(tables) = tables?.into_iter().collect::<Option<Vec<_>>>() else {
            let problem =
                "these submodels do not fit into the table's buckets together: read them apart";
            return Err(Error::Read(problem.into()));
        };

        let arithmetic = Arithmetic::Fixed(*fixed);
        let mut held = Vec::new();
        for ((table, rows), wish) in schema.submodel_tables().iter().zip(&all_rows).zip(wishes) {
            held.push(HeldRows::new(table, rows, wish.named.clone()));
        }
        Ok(Reading {
            round: round_in_note(&note).unwrap_or(0),
            bytes: (*traffic).into(),
            liars: client.liars().iter().collect(),
            rows: schema.join(tables.iter().map(|rows| arithmetic.floats(rows))),
            held: Held::only(held.into_iter()),
            submodels: all_rows,
            card: self.card.clone(),
        })
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reader({:?})", self.card.model)
    }
}

fn asked_wrongly(problem: String) -> Error {
    Error::Read(format!("it {problem}"))
}

fn has_met_commit(error: &Error) -> bool {
    error.causes().any(|cause| matches!(cause, Failure::Refused(Refusal::Stale { .. })))
}

fn refusal_of_key(error: &Error) -> Option<&Failure> {
    error.causes().find(|cause| cause.is_locked_out())
}
