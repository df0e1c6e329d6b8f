//! Database servers on loopback, in this process.

use std::net::TcpListener;

use anyhow::Result;
use pruw::net::{Cluster, KeyOptions, Server, ServerOptions};

pub(crate) struct Servers {
    pub(crate) cluster: Cluster,
    _running: Vec<Server>,
    _folder: tempfile::TempDir,
}

impl Servers {
    pub(crate) fn start(databases: usize) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let addresses = (24_000..25_000).map(|port| format!("127.0.0.1:{port}"));
        let free: Vec<String> = addresses
            .filter(|address| TcpListener::bind(address).is_ok())
            .take(1 + databases)
            .collect();
        // A guarded cluster would train otherwise than the runs that it is compared with.
        let mut keys = KeyOptions::default();
        keys.experiment = true;
        let cluster = Cluster::create_with(folder.path(), &free[0], &free[1..], 1, &keys)?;
        let start = |database| Server::start(&cluster, database, &ServerOptions::default());
        let running = (0..databases).map(start).collect::<Result<_, _>>()?;
        Ok(Self { cluster, _running: running, _folder: folder })
    }
}
