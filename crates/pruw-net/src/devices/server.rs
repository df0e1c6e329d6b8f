//! Serving devices, in the coordinator's process or in a gateway's own.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use super::desk::{Desk, DeskService, RemoteDesk};
use super::door::Door;
use super::watch::Watch;
use crate::devices_url::DevicesUrl;
use crate::http::HttpServer;
use crate::proto::desk_server::DeskServer;
use crate::transport::{Listener, address_for};
use crate::{Cluster, ClusterLink, Error, Party, certificates, gateway};

/// It serves until it is dropped.
pub struct DeviceServer {
    /// What it knows of orders and databases.
    #[doc(hidden)]
    pub watch: Arc<Watch>,
    _door: HttpServer,
    _listener: Option<Listener>,
}

impl DeviceServer {
    /// A coordinator's, which keeps the registrar's orders in a `file`. It takes devices at `https`, and other
    /// gateways and certificates' reads at `listen`.
    #[doc(hidden)]
    pub fn of_coordinator(
        cluster: &Cluster,
        databases: Arc<ClusterLink>,
        desk: Arc<dyn Desk>,
        file: PathBuf,
        listen: Option<SocketAddr>,
        https: Option<SocketAddr>,
    ) -> Result<Self, Error> {
        let watch =
            Watch::start(databases.clone(), cluster.charter()?.registrar, Some(file), || {})?;
        let service = DeskServer::new(DeskService { cluster: cluster.clone(), desk: desk.clone() });
        let gateway = gateway::service(cluster, Party::Coordinator)?;
        let listener = Listener::start(
            cluster,
            Party::Coordinator,
            cluster.coordinator(),
            listen,
            |server| server.add_service(service).add_service(gateway),
        )?;
        Ok(Self {
            _listener: Some(listener),
            ..Self::start(cluster, Party::Coordinator, databases, desk, watch, https)?
        })
    }

    /// That of a gateway by itself, at this `address`. It asks the coordinator about turns.
    pub fn of_gateway(cluster: &Cluster, address: SocketAddr) -> Result<Self, Error> {
        let databases = Arc::new(ClusterLink::new(cluster, Party::Gateway)?);
        let desk = Arc::new(RemoteDesk::new(cluster)?);
        let refreshed = desk.clone();
        let watch =
            Watch::start(databases.clone(), cluster.charter()?.registrar, None, move || {
                refreshed.refresh()
            })?;
        Self::start(cluster, Party::Gateway, databases, desk, watch, Some(address))
    }

    fn start(
        cluster: &Cluster,
        party: Party,
        databases: Arc<ClusterLink>,
        desk: Arc<dyn Desk>,
        watch: Watch,
        given: Option<SocketAddr>,
    ) -> Result<Self, Error> {
        let public = cluster.file.devices.as_deref().unwrap_or_default();
        let url = DevicesUrl::parse(public).map_err(|problem| cluster.invalid(problem))?;
        let address = address_for(
            &format!("{}:{}", url.host.replace("localhost", "127.0.0.1"), url.port),
            given,
            "--https",
        );
        let tls = url.has_tls.then(|| certificates::tls_for_devices(cluster, party)).transpose()?;
        let watch = Arc::new(watch);
        let door = Door::new(cluster, databases, desk, watch.clone())?;
        let door = HttpServer::start(address, tls.map(|tls| Arc::new(tls).into()), Arc::new(door))?;
        tracing::info!(%address, "listening for devices, which call {public}");
        Ok(Self { watch, _door: door, _listener: None })
    }
}
