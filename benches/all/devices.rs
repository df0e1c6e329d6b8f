//! A thousand devices at once over real sockets, with each party in a process of its own.

use std::fs;
use std::path::Path;
use std::process::{Child, Command};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use pruw::net::{Cluster, DeviceServer, Enrolment, KeyOptions, Registrar, Server, ServerOptions};
use pruw::{RunOptions, Settings};

use crate::crowd::{Table, call_together};
use crate::timing::{show, timed};

pub const CHILD: &str = "party";
const AT_ONCE: usize = 1000;
const ROUNDS: usize = 3;
const DATABASES: usize = 8;
const DOOR: &str = "127.0.0.1:25110";
const COORDINATORS_DOOR: &str = "127.0.0.1:25111";
/// Linux counts a process's time in these.
const TICKS_A_SECOND: f64 = 100.0;

pub fn run() -> Result<()> {
    [10_000, 100_000].into_iter().try_for_each(measure)
}

fn measure(enrolled: usize) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let address = |n| format!("127.0.0.1:{}", 25_100 + n);
    let mut options = KeyOptions::default();
    options.gateway = Some(address(DATABASES + 1));
    options.devices = Some(format!("https://{DOOR}"));
    let hosts: Vec<String> = (1..=DATABASES).map(address).collect();
    let cluster = Cluster::create_with(folder.path(), &address(0), &hosts, 1, &options)?;
    let registrar = Registrar::open(&cluster)?;
    let (credentials, enrolling) =
        timed(|| registrar.enrol_all(&vec![Enrolment::default(); enrolled]));

    let start = |party: &str| Party::start(party, folder.path());
    let databases: Vec<Party> =
        (0..DATABASES).map(|n| start(&n.to_string())).collect::<Result<_>>()?;
    let others = [start("coordinator")?, start("gateway")?];
    let all = || databases.iter().chain(&others);
    let mut before = Vec::new();
    let crowd = call_together(&credentials?, AT_ONCE, ROUNDS, || {
        before = all().map(Party::seconds).collect()
    })?;
    ensure!(crowd.errors.is_empty(), "{} errors, such as: {}", crowd.errors.len(), crowd.errors[0]);

    let turns = crowd.turns as f64;
    show(format!("{enrolled} enrolled"), format!("in {enrolling:.1} s"));
    show(
        "  turns",
        format!(
            "{turns}, {:.1} a second, {:.1} kB each",
            turns / crowd.seconds,
            crowd.bytes as f64 / turns / 1e3
        ),
    );
    show("  told to come back later", crowd.sent_away);
    let mut used = Vec::new();
    for (party, before) in all().zip(before) {
        used.push((1e3 * (party.seconds()? - before?) / turns, party.peak_megabytes()?));
    }
    let most = |a: (f64, f64), b: &(f64, f64)| (a.0.max(b.0), a.1.max(b.1));
    let rows = [
        ("the busiest database", used[..DATABASES].iter().fold((0.0, 0.0), most)),
        ("the coordinator", used[DATABASES]),
        ("the gateway", used[DATABASES + 1]),
    ];
    for (name, (cpu, memory)) in rows {
        show(format!("  {name}"), format!("{cpu:.2} ms of CPU a turn, {memory:.0} MB at most"));
    }
    Ok(())
}

/// Plays one `party` of the cluster in `folder`, until it is killed.
pub fn child(party: &str, folder: &Path) -> Result<()> {
    let cluster = Cluster::load(folder)?;
    let _serving: Box<dyn Send> = match party {
        "gateway" => Box::new(DeviceServer::of_gateway(&cluster, DOOR.parse()?)?),
        "coordinator" => return coordinate(cluster, folder),
        database => {
            Box::new(Server::start(&cluster, database.parse()?, &ServerOptions::default())?)
        }
    };
    loop {
        std::thread::park();
    }
}

fn coordinate(cluster: Cluster, folder: &Path) -> Result<()> {
    // The servers have been started just before.
    std::thread::sleep(Duration::from_secs(1));
    let mut options = RunOptions::default();
    options.cluster = Some(cluster);
    options.journal = Some(folder.join("journal"));
    options.https = Some(COORDINATORS_DOOR.parse()?);
    let settings = Settings { devices: true, rounds: 0, cohort: AT_ONCE, ..Settings::default() };
    pruw_engine::Run::new(Table::build()?, &settings, &options)?.train(|_| {})?;
    Ok(())
}

/// A process that is killed when dropped.
struct Party(Child);

impl Party {
    fn start(party: &str, folder: &Path) -> Result<Self> {
        Ok(Self(Command::new(std::env::current_exe()?).args([CHILD, party]).arg(folder).spawn()?))
    }

    /// Its processor time so far, in its own code and in the kernel.
    fn seconds(&self) -> Result<f64> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.0.id()))?;
        let fields: Vec<&str> = stat.split(' ').collect();
        Ok((fields[13].parse::<f64>()? + fields[14].parse::<f64>()?) / TICKS_A_SECOND)
    }

    fn peak_megabytes(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id()))?;
        let peak = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:"))
            .context("a party has ended")?;
        Ok(peak.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6)
    }
}

impl Drop for Party {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
