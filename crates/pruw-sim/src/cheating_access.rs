//! Simulated users whose writes are malformed.

use pruw_client::{Access, Client, RowWrite, RowsRead, Ticket, Wanted};
use pruw_model::storage::{TableId, Values};
use pruw_model::{Error, Job, Purpose, seeds};
use pruw_plan::{DatabaseSet, ModelPart};
use pruw_protocol::{Id, Link, Port, Receipt, Traffic};
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::Cheat;
use crate::attacks::garbage;

/// An access that spoils the writes of the users who cheat in one round.
pub(super) struct CheatingAccess<'a, A> {
    pub(super) honest: &'a A,
    pub(super) link: &'a dyn Link,
    pub(super) job: &'a Job,

    pub(super) round: usize,
}

/// How one user spoils a write.
struct Spoiling {
    cheat: Cheat,
    /// This picks the database and the symbol.
    dice: u32,
}

impl<A: Access> CheatingAccess<'_, A> {
    /// How `user` spoils its write to `target`, if it does. The same users cheat in every round. They
    /// do so in the first table, and a quarter of the time in its tally.
    fn spoiling(&self, user: usize, target: TableId) -> Option<Spoiling> {
        let settings = &self.job.settings;
        if settings.malformed_rate == 0.0 {
            return None;
        }
        let stream = |round| seeds::stream(settings.seed, Purpose::Cheating, round, user);
        if !stream(0).random_bool(settings.malformed_rate) {
            return None;
        }
        let mut rng = stream(self.round);
        let is_in_tally = rng.random_bool(0.25) && self.job.resolved.has_tally;
        let spoiled = if is_in_tally { TableId::Tally(0) } else { TableId::Parameters(0) };
        if target != spoiled {
            return None;
        }
        Some(Spoiling { cheat: *Cheat::ALL.choose(&mut rng)?, dice: rng.random() })
    }

    async fn stage_malformed(
        &self,
        port: &Port,
        target: TableId,
        write: RowWrite,
        Spoiling { cheat, dice }: Spoiling,
    ) -> Result<Vec<Receipt>, Error> {
        let Some(client) = self.honest.client() else {
            // A server that sees the write refuses it, so the user's receipt is for nothing.
            self.honest.stage(port, target, vec![write]).await?;
            return Ok(vec![Receipt::new(Id::from([u8::MAX; 16]), DatabaseSet::EMPTY)]);
        };
        let (visit, delta) = self.honest.in_full(target, write).expect("it has a client");
        Ok(cheat.stage(client, self.link, visit, delta, dice)?)
    }
}

impl<A: Access> Access for CheatingAccess<'_, A> {
    fn best_batch(&self) -> usize {
        self.honest.best_batch()
    }

    fn open(&self, target: TableId, wanted: Wanted) -> Result<Ticket, Error> {
        self.honest.open(target, wanted)
    }

    async fn read(
        &self,
        port: &Port,
        target: TableId,
        users: &[Wanted<'_>],
    ) -> Result<Vec<RowsRead>, Error> {
        self.honest.read(port, target, users).await
    }

    async fn look(
        &self,
        port: &Port,
        table: usize,
        users: &[Wanted<'_>],
        most_rows: usize,
    ) -> Result<Vec<Option<Vec<Values>>>, Error> {
        self.honest.look(port, table, users, most_rows).await
    }

    async fn stage(
        &self,
        port: &Port,
        target: TableId,
        writes: Vec<RowWrite>,
    ) -> Result<Vec<Vec<Receipt>>, Error> {
        let mut receipts = vec![Vec::new(); writes.len()];
        let mut honest_writes = Vec::new();
        let mut honest_places = Vec::new();
        for (place, mut write) in writes.into_iter().enumerate() {
            if self.job.settings.garbage_rate > 0.0 && matches!(target, TableId::Parameters(_)) {
                garbage::spoil(self.job, self.round, &mut write);
            }
            match self.spoiling(write.user, target) {
                Some(spoiling) => {
                    receipts[place] = self.stage_malformed(port, target, write, spoiling).await?
                }
                None => {
                    honest_writes.push(write);
                    honest_places.push(place);
                }
            }
        }
        let honest_receipts = self.honest.stage(port, target, honest_writes).await?;
        for (place, own) in honest_places.into_iter().zip(honest_receipts) {
            receipts[place] = own;
        }
        Ok(receipts)
    }

    fn traffic(&self, target: TableId) -> Traffic {
        self.honest.traffic(target)
    }

    fn travelling(&self, tables: &[ModelPart]) -> Vec<ModelPart> {
        self.honest.travelling(tables)
    }

    fn client(&self) -> Option<&Client> {
        self.honest.client()
    }
}
