//! A device's side of a private read.

use std::sync::Arc;

use pruw_field::NoiseSource;
use pruw_model::DeviceCard;
use pruw_model::storage::{Arithmetic, Values};
use pruw_model::{CardError, Error, ModelCard, Settings, User, WishReader, Wishes, round_in_note};
use pruw_plan::Route;
use pruw_protocol::wire::{hash_of, id_of};
use pruw_protocol::{Catalog, Operation, Port, Traffic};
use pruw_protocol::{Failure, Sealing, commonest};

use super::tensors::SubmodelsRead;
use crate::Wanted;
use crate::access::look::look;
use crate::{Client, present_turn, statuses};

/// Reads submodels of a trained model by its card, without telling any database which.
pub struct CardReader {
    card: ModelCard,
    catalog: Arc<Catalog>,
    wish_reader: WishReader,
}

impl CardReader {
    /// Checks that so many `databases` hold the `card`'s model in the card's layout.
    pub fn connect(card: ModelCard, databases: usize) -> Operation<'static, Result<Self, Error>> {
        Operation::new(|port| async move {
            let attendance = statuses(&port, databases).await;
            let mut others = Vec::new();
            for (database, status) in &attendance.statuses {
                others.extend(
                    status.model.filter(|&held| held != card.model).map(|held| (*database, held)),
                );
            }
            // A lying database must not be able to stop all reads, where the layout corrects it.
            if let Some(&(database, held)) = others.get(card.layouts()[0].layout.liars()) {
                return Err(CardError::OtherModel { own: card.model, database, held }.into());
            }
            let catalog = attendance.catalog(&port).await?;
            if catalog.id() != card.model || !catalog.manifest().tables.starts_with(card.layouts())
            {
                return Err(CardError::OtherLayout.into());
            }
            let wish_reader = WishReader::new(&card.schema, &Settings::default());
            Ok(Self { card, catalog, wish_reader })
        })
    }

    /// A device's reader. It takes the coordinator's word for the model, and skips names that the `card` lacks.
    pub fn of_device(card: &DeviceCard) -> Self {
        let mut wish_reader = WishReader::new(&card.model.schema, &Settings::default());
        wish_reader.go_by_card(card.model.schema.clone());
        Self { card: card.model.clone(), catalog: card.catalog.clone(), wish_reader }
    }

    /// Reads the submodels that `user` asks for and any shared part, all of one round, and adds its
    /// bytes to `traffic`. It goes through the gateway if it has the `sealing` of a link to one. A read that
    /// meets a commit is refused as stale, and can be made again.
    pub fn read<'a>(
        &'a self,
        user: User,
        sealing: Option<Arc<Sealing>>,
        traffic: &'a mut Traffic,
    ) -> Operation<'a, Result<SubmodelsRead, Error>> {
        Operation::new(|port| async move {
            let ModelCard { schema, fixed, .. } = &self.card;
            let wishes = self
                .wish_reader
                .read(user, schema, None, usize::MAX)
                .map_err(|problem| Error::Read(format!("it {problem}")))?;
            let (turn, note) = present_turn(&port, &self.catalog).await?;
            let client =
                Client::new(self.catalog.clone(), NoiseSource::ChaCha, turn).with_sealing(sealing);
            let tables = self.read_tables(&port, &client, &wishes).await;
            *traffic += client.traffic();
            let Some(tables) = tables?.into_iter().collect::<Option<Vec<_>>>() else {
                let problem =
                    "these submodels do not fit into the table's buckets together: read them apart";
                return Err(Error::Read(problem.into()));
            };
            // The note came through the gateway, which could pass this model off as another round's.
            let confirmed = commonest(client.notes.lock().values().copied());
            if confirmed.is_some_and(|confirmed| confirmed != id_of(&hash_of(&note))) {
                return Err(pruw_protocol::Error::Gateway(Failure::Altered).into());
            }
            Ok(SubmodelsRead {
                round: round_in_note(&note).unwrap_or(0),
                bytes: (*traffic).into(),
                behind_gateway: traffic.behind_gateway,
                route: if client.sealing.is_some() { Route::Gateway } else { Route::Direct },
                liars: client.liars().iter().collect(),
                rows: schema.join(tables.iter().map(|rows| Arithmetic::Fixed(*fixed).floats(rows))),
                held: wishes.held(schema),
                skipped: wishes.tables.iter().flat_map(|wish| wish.skipped.clone()).collect(),
                submodels: wishes.tables.into_iter().map(|wish| wish.rows).collect(),
                card: self.card.clone(),
            })
        })
    }

    /// It visits every table, whatever is wanted, and as often as the longest wish takes. So databases learn
    /// only that number. A table that is stored as one row takes one visit.
    async fn read_tables(
        &self,
        port: &Port,
        client: &Client,
        wishes: &Wishes,
    ) -> Result<Vec<Option<Vec<Values>>>, Error> {
        let per_visit = |index: usize| self.card.views[index].rows_per_visit();
        let needed = wishes
            .tables
            .iter()
            .enumerate()
            .map(|(index, wish)| wish.rows.len().div_ceil(per_visit(index)));
        let visits = needed.fold(1, usize::max);
        let mut tables = Vec::new();
        for (index, wish) in wishes.tables.iter().enumerate() {
            let most_rows =
                self.card.schema.tables()[index].submodels().min(visits * per_visit(index));
            tables.extend(
                look(
                    client,
                    port,
                    index,
                    self.card.views[index],
                    &[Wanted { user: 0, rows: &wish.rows }],
                    most_rows,
                )
                .await?,
            );
        }
        Ok(tables)
    }
}
