//! The private store on databases in this process.

use std::sync::Arc;

use pruw_coordinator::{Contents, Design, PrivateStore};
use pruw_gateway::LocalGateway;
use pruw_model::{Error, Purpose, Settings, seeds};
use pruw_plan::Route;
use rand::seq::SliceRandom;

use crate::Certificates;
use crate::{LocalLink, Reach, Tap};

/// Installs `contents` on new databases, with the outages and liars of the `design`'s settings. The
/// `tap` sees what they receive from users.
pub fn private_store(
    design: Design,
    contents: Contents,
    tap: Option<Tap>,
) -> Result<(PrivateStore, Reach), Error> {
    let Settings { seed, lying_databases, .. } = design.settings;
    let link = Arc::new(LocalLink::new(design.plan().capacities.len()));
    let mut store = PrivateStore::new(design, Some(contents), link.clone())?;
    let catalog = store.coordinator.catalog().clone();

    // A database without a shard has nothing to lie about, so it is the last to be chosen.
    let mut databases: Vec<usize> = (0..catalog.databases()).collect();
    databases.shuffle(&mut seeds::stream(seed, Purpose::Lying, 0, 0));
    databases.sort_by_key(|&n| catalog.shard_bytes(n) == 0);
    link.set_lying(databases.into_iter().take(lying_databases).collect());

    let mut certificates = Certificates::new();
    if store.design.settings.route() == Route::Gateway {
        catalog.check_gateway()?;
        let (databases, sealing) = link.for_gateway(tap.clone())?;
        certificates
            .push((0..usize::MAX, Arc::new(LocalGateway::new(Arc::new(databases), sealing))));
    }
    let reach = Reach::Private {
        link: Arc::new(link.for_users(tap)),
        certificates,
        catalog,
        is_local: true,
    };
    store.simulate_outage = Some(Box::new(move |offline| link.set_offline(offline)));
    Ok((store, reach))
}
