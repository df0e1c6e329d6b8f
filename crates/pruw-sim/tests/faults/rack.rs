//! Databases in this process, whose journals can be copied, swapped and damaged.

use std::io;
use std::sync::{Arc, Mutex};

use pruw_database::{Database, Journal, Limits, Role};
use pruw_field::FieldId;
use pruw_plan::{Scheme, Storage};
use pruw_protocol::{Batch, Failure, Link, Message, Refusal};
use pruw_sim::PrivateTable;

#[derive(Clone, Default)]
pub struct Disk {
    pub records: Vec<Message>,
    pub snapshots: usize,
}

struct Mounted(Arc<Mutex<Disk>>);

impl Journal for Mounted {
    fn append(&mut self, records: &[Message]) -> io::Result<()> {
        self.0.lock().unwrap().records.extend_from_slice(records);
        Ok(())
    }

    fn replace(&mut self, record: &Message) -> io::Result<()> {
        let mut disk = self.0.lock().unwrap();
        disk.records = vec![record.clone()];
        disk.snapshots += 1;
        Ok(())
    }
}

type Node = (Database, Arc<Mutex<Disk>>);
/// Changes what passes between a party and a database, either way.
pub type Tamper = Box<dyn FnMut(Vec<Message>) -> Vec<Message> + Send>;

pub struct Rack {
    nodes: Mutex<Vec<Option<Node>>>,
    pub tamper: Mutex<Tamper>,
    journal_slack: u64,
}

impl Rack {
    /// So many databases with a table of two rows, of which one may be absent if there are six.
    pub fn with_table(databases: usize, journal_slack: u64) -> (Arc<Self>, PrivateTable) {
        Self::with_scheme(databases, journal_slack, Scheme::Direct)
    }

    pub fn with_scheme(
        databases: usize,
        journal_slack: u64,
        scheme: Scheme,
    ) -> (Arc<Self>, PrivateTable) {
        let nodes = Mutex::new((0..databases).map(|_| None).collect());
        let rack = Arc::new(Self {
            nodes,
            tamper: Mutex::new(Box::new(|messages| messages)),
            journal_slack,
        });
        for n in 0..databases {
            rack.start(n, Disk::default()).unwrap();
        }
        let mut storage = Storage::new(format!("1x{databases}").parse().unwrap());
        storage.scheme = scheme;
        storage.dropouts = usize::from(databases == 6);
        let table =
            PrivateTable::create(rack.clone(), &storage, FieldId::M31, &[vec![0; 3], vec![7; 3]]);
        (rack, table.unwrap())
    }

    pub fn start(&self, n: usize, disk: Disk) -> Result<(), Refusal> {
        let records = disk.records.clone();
        let mut limits = Limits::default();
        limits.journal_slack = self.journal_slack;
        let disk = Arc::new(Mutex::new(disk));
        let database = Database::recover(n, limits, records, Box::new(Mounted(disk.clone())))?;
        self.nodes.lock().unwrap()[n] = Some((database, disk));
        Ok(())
    }

    pub fn stop(&self, n: usize) {
        self.nodes.lock().unwrap()[n] = None;
    }

    pub fn disk(&self, n: usize) -> Disk {
        self.nodes.lock().unwrap()[n].as_ref().unwrap().1.lock().unwrap().clone()
    }
}

impl Link for Rack {
    fn databases(&self) -> usize {
        self.nodes.lock().unwrap().len()
    }

    fn coordinator_secret(&self) -> Option<[u8; 32]> {
        Some([1; 32])
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        let nodes = self.nodes.lock().unwrap();
        let mut tamper = self.tamper.lock().unwrap();
        let exchange = |(n, messages): &Batch| {
            let (database, _) = nodes[*n].as_ref().ok_or(Failure::Down("stopped".into()))?;
            let replies = database.handle(Role::Coordinator, &tamper(messages.clone()));
            Ok(tamper(replies))
        };
        batches.iter().map(exchange).collect()
    }
}

pub fn add_ones(table: &mut PrivateTable, times: usize) {
    for _ in 0..times {
        table.update(0, |row| row[0] += 1).unwrap();
    }
}
