//! Databases under a policy, with links on which a test can play the gateway or the coordinator.

use std::collections::HashMap;
use std::sync::Arc;

use pruw_coordinator::{Coordinator, Demands, ScreenedStep};
use pruw_database::{Database, Expander, Limits, Policy, Role, public_key_of};
use pruw_field::{FieldId, NoiseSource};
use pruw_gateway::LocalGateway;
use pruw_plan::{Code, Layout, Scheme};
use pruw_protocol::{
    Batch, Catalog, Error, Id, Link, Manifest, Message, Outcome, Receipt, Rules, Sealing, Shares,
    TableSpec, Turn, Veil, Verification,
};
use pruw_sim::{LinkedClient, UserKey};

pub const DATABASES: usize = 8;
pub const ROWS: usize = 4;
pub const LEN: usize = 6;

/// Given its receiver, a message and the way onwards, the reply.
pub type Hook = Arc<dyn Fn(usize, Message, &dyn Fn(Message) -> Message) -> Message + Send + Sync>;

pub fn hook(
    hook: impl Fn(usize, Message, &dyn Fn(Message) -> Message) -> Message + Send + Sync + 'static,
) -> Hook {
    Arc::new(hook)
}

pub fn honest() -> Hook {
    hook(|_, message, onwards| onwards(message))
}

/// A link on which every message goes through a hook.
pub struct Hooked(pub Arc<dyn Link>, pub Hook);

impl Link for Hooked {
    fn databases(&self) -> usize {
        DATABASES
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome> {
        let exchange = |(party, messages): &Batch| {
            let onwards =
                |message| self.0.exchange(&[(*party, vec![message])]).remove(0).unwrap().remove(0);
            Ok(messages.iter().map(|message| self.1(*party, message.clone(), &onwards)).collect())
        };
        batches.iter().map(exchange).collect()
    }

    fn sealing(&self) -> Option<Arc<Sealing>> {
        self.0.sealing()
    }
}

#[derive(Clone)]
pub struct Servers {
    pub databases: Arc<[(Database, Expander)]>,
    pub role: Role,
}

impl Link for Servers {
    fn databases(&self) -> usize {
        DATABASES
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome> {
        let exchange = |(index, messages): &Batch| {
            let (database, expander) = &self.databases[*index];
            Ok(match Expander::is_for(messages) {
                true => expander.handle(database, messages, |caller, usual| {
                    database.handle(caller.role, usual)
                }),
                false => database.handle(self.role, messages),
            })
        };
        batches.iter().map(exchange).collect()
    }
}

pub fn secret_of(database: usize) -> [u8; 32] {
    [database as u8; 32]
}

pub fn sealing_of(user: u8) -> Sealing {
    Sealing {
        keys: (0..DATABASES).map(|index| public_key_of(secret_of(index))).collect(),
        signer: Box::new(UserKey::new([user; 32])),
    }
}

impl Servers {
    pub fn empty() -> Self {
        let server = |index| {
            let policy = Policy {
                registrar: None,
                min_collusion: 1,
                min_team_size: 1,
                min_writers: 1,
                keys: sealing_of(0).keys,
                ranges: Box::new(|users| HashMap::from([(Id::default(), 0..users)])),
            };
            let database =
                Database::in_memory(index, Limits::NONE).enforcing(policy, secret_of(index));
            (database, Expander::new(index, secret_of(index), Box::new(UserKey::verify)))
        };
        Self { databases: (0..DATABASES).map(server).collect(), role: Role::Coordinator }
    }

    pub fn with_role(&self, role: Role) -> Arc<Self> {
        Arc::new(Self { role, ..self.clone() })
    }
}

/// The first values of a row.
pub fn row(index: usize) -> Vec<i32> {
    (0..LEN).map(|at| (10 * index + at) as i32).collect()
}

/// A relayed table in teams of one, which is not on all databases, and its first shares.
pub fn model() -> (Arc<Catalog>, Shares) {
    let mut code = Code::new(1, DATABASES - 1, 2, 1);
    code.scheme = Scheme::Relay;
    code.checked = true;
    let layout = Layout::single(code, LEN, (0..code.r).collect(), DATABASES, 1);
    let mut manifest = Manifest::new(
        Id::default(),
        vec![TableSpec::new(FieldId::M31, ROWS, layout)],
        String::new(),
    );
    manifest.rules = Some(Rules { users: Some(4), team_size: 1, min_writers: 1 });
    let catalog = Catalog::new(manifest).unwrap();
    let shares =
        Shares::of(&catalog, &[(0..ROWS).flat_map(row).collect()], NoiseSource::ChaCha).unwrap();
    (catalog.into(), shares)
}

pub struct Rig {
    pub servers: Servers,
    pub coordinator: Coordinator,
    pub catalog: Arc<Catalog>,
}

impl Rig {
    pub fn new() -> Self {
        Self::with_coordinators(honest())
    }

    /// One whose coordinator's messages go through this `hook`.
    pub fn with_coordinators(hook: Hook) -> Self {
        let servers = Servers::empty();
        let (catalog, shares) = model();
        let link = Arc::new(Hooked(Arc::new(servers.clone()), hook));
        let coordinator =
            Coordinator::create(link, catalog.clone(), shares, Vec::new(), Veil::On).unwrap();
        Self { servers, coordinator, catalog }
    }

    pub fn turn(&self) -> Turn {
        self.coordinator.begin_step(Verification::On).unwrap().turn()
    }

    /// A user, with hooks between it and the gateway, and between the gateway and the databases.
    pub fn user(&self, in_front: Hook, behind: Hook) -> LinkedClient {
        let gateway = LocalGateway::new(
            Arc::new(Hooked(self.servers.with_role(Role::Gateway), behind)),
            sealing_of(1),
        );
        self.user_over(Arc::new(Hooked(Arc::new(gateway), in_front)))
    }

    pub fn user_over(&self, link: Arc<dyn Link>) -> LinkedClient {
        LinkedClient::new(self.catalog.clone(), link, NoiseSource::ChaCha, self.turn())
    }

    /// Screens the writes of users 0, 1 and so on, which must name these `terms`.
    pub fn screen(&mut self, users: &[Vec<Receipt>], terms: Option<Id>) -> ScreenedStep {
        let demands = Demands { users: (0..users.len()).collect(), terms, ..Demands::default() };
        let step = self.coordinator.begin_step(Verification::On).unwrap().demanding(demands);
        self.coordinator
            .screen_step(step, &Vec::from_iter(users.iter().map(Vec::as_slice)), &[1])
            .unwrap()
    }

    /// Commits a step that adds one to each value of row 0.
    pub fn change_first_row(&mut self) {
        let step = (0..ROWS * LEN).map(|at| i32::from(at < LEN)).collect();
        self.coordinator.commit_step(&[step], NoiseSource::ChaCha, Vec::new()).unwrap();
    }
}

pub fn read(client: &LinkedClient, index: usize) -> Result<Vec<i32>, Error> {
    Ok(client.read(&mut [client.visit(0, index)?], false)?.remove(0))
}

pub fn write(client: &LinkedClient, user: usize, index: usize) -> Result<Vec<Receipt>, Error> {
    client.stage(vec![(client.visit_for(user, 0, &[index])?, vec![1; LEN])])
}
