//! What is left of users' cheats on the gateway's route, where databases make the shares themselves.

use pruw_client::{Client, HiddenQueries, TurnSeeds, Visit};
use pruw_field::Noise;
use pruw_protocol::seeded::{Label, OpenedSeeds, Seed};
use pruw_protocol::{Error, Id, Link, Operation, Receipt};

use super::cheats::Cheat;

impl Cheat {
    /// A user can spoil its selector, write twice, or else give the `victim` another seed than the others have.
    pub(super) fn stage_through_gateway(
        self,
        client: &Client,
        link: &dyn Link,
        visit: &Visit,
        delta: Vec<i32>,
        victim: usize,
    ) -> Result<Vec<Receipt>, Error> {
        let Some((sealing, hidden)) = client.sealing.as_ref().zip(visit.hidden.as_ref()) else {
            unreachable!("the visit is for the gateway")
        };
        let (spec, algebra) = client.catalog.table(hidden.table)?;
        let first = visit.picks[0];
        let added_pick = match self {
            Self::TwoOnes | Self::MixedSelectors => {
                Some((first + 1) % spec.layout.places(spec.submodels))
            }
            Self::ATwo | Self::QuerySymbol => Some(first),
            _ => None,
        };
        let mut noise = Noise::new(client.noise)?;
        let other_seed = Seed::random(&mut noise);
        let alter = |database, seeds: &mut OpenedSeeds| {
            if database == victim && added_pick.is_none() && self != Self::ExtraWrite {
                seeds.of_sets[0] = other_seed.clone();
            }
        };
        let mut writes = Vec::new();
        for _ in 0..if self == Self::ExtraWrite { 2 } else { 1 } {
            let id = Id::random(&mut noise);
            let seeds =
                TurnSeeds::new(sealing, &client.catalog, visit.user as usize, &mut noise, alter)?;
            let (_, of_queries) = client.catalog.table(hidden.table)?;
            let streams = Label::Queries { visit: id }.streams(&seeds.of_sets);
            let mut symbols = of_queries.hide_queries(&visit.picks, &streams);
            if let Some(pick) = added_pick {
                let selector = algebra.hide_queries(&[pick], &[]);
                algebra.add(&mut symbols.bytes_mut()[..selector.bytes().len()], selector.bytes());
            }
            let mut queries = HiddenQueries::new(hidden.table, seeds.into());
            queries.symbols = Some(symbols);
            let mut copy = visit.with_queries(id, Vec::new());
            copy.hidden = Some(queries);
            writes.push((copy, delta.clone()));
        }
        Operation::new(|port| async move { client.stage(&port, writes).await }).over(link)
    }
}
