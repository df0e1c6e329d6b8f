//! Database servers on loopback, in this process.

use std::net::TcpListener;

use anyhow::Result;
use pruw::net::{Cluster, Server, ServerOptions};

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
        let cluster = Cluster::create(folder.path(), &free[0], &free[1..], 1)?;
        let start = |database| Server::start(&cluster, database, &ServerOptions::default());
        let running = (0..databases).map(start).collect::<Result<_, _>>()?;
        Ok(Self { cluster, _running: running, _folder: folder })
    }
}
