//! The built command, as its users run it.

mod best;
mod cheating;
mod cluster;
mod commands;
mod devices;
mod experiments;
mod guarded;
mod kills;
#[cfg(unix)]
mod memory;
#[cfg(target_os = "linux")]
mod mishaps;
#[cfg(unix)]
mod operating;
mod ratings;
mod reading;
mod relay;
mod resume;
mod states;
mod stored;
mod training;
mod wire;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

/// An empty working folder.
struct Sandbox(tempfile::TempDir);

/// A process that is killed when dropped.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Process {
    /// Has its disk seem full beyond so many `bytes` of any file.
    #[cfg(target_os = "linux")]
    fn limit_files(&self, bytes: u64) {
        // It may have ended already.
        let _ = rlimit::prlimit(
            self.0.id() as i32,
            rlimit::Resource::FSIZE,
            Some((bytes, rlimit::INFINITY)),
            None,
        );
    }

    fn has_ended(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }

    fn signal(&self, name: &str) {
        let command = format!("kill -{name} {}", self.0.id());
        assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
    }
}

impl Sandbox {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn command(&self, args: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pruw"));
        command
            .args(args.split_whitespace())
            .current_dir(self.0.path())
            .env("PRUW_CACHE", self.path("cache"));
        command
    }

    fn spawn(&self, args: &str) -> Process {
        let log = fs::File::options().create(true).append(true).open(self.path("log")).unwrap();
        Process(self.command(args).stdout(Stdio::null()).stderr(log).spawn().unwrap())
    }

    /// Like [`Sandbox::spawn`], but a write beyond the process's limit on files fails, and does not end it.
    #[cfg(target_os = "linux")]
    fn spawn_for_full_disk(&self, args: &str) -> Process {
        let log = fs::File::options().create(true).append(true).open(self.path("log")).unwrap();
        let mut shell = Command::new("sh");
        shell.args([
            "-c",
            &format!("trap '' XFSZ; exec \"$0\" {args}"),
            env!("CARGO_BIN_EXE_pruw"),
        ]);
        Process(shell.current_dir(self.0.path()).stdout(Stdio::null()).stderr(log).spawn().unwrap())
    }

    /// Each line of the `folder`'s `metrics.jsonl` that is whole.
    fn history(&self, folder: &str) -> Vec<Value> {
        let log = self.read(&format!("{folder}/metrics.jsonl"));
        log.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }

    /// Standard output and standard error.
    #[track_caller]
    fn succeeds(&self, args: &str) -> (String, String) {
        let output = self.command(args).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(output.status.success(), "{args}: {err}\n{}", self.read("log"));
        (out, err)
    }

    #[track_caller]
    fn json(&self, args: &str) -> Value {
        serde_json::from_str(&self.succeeds(&format!("{args} --json")).0).unwrap()
    }

    #[track_caller]
    fn fails(&self, args: &str, expected: &str) {
        let output = self.command(args).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            matches!(output.status.code(), Some(1 | 2)),
            "{args}: {:?}, {message}",
            output.status
        );
        assert!(message.contains(expected), "{args}: {message}");
    }

    /// The last lines that spawned processes have logged.
    fn end_of_log(&self) -> String {
        let log = self.read("log");
        let lines: Vec<&str> = log.lines().collect();
        lines[lines.len().saturating_sub(40)..].join("\n")
    }

    /// Like [`wait_until`], but a failure shows what the processes have logged.
    #[track_caller]
    fn wait_until(&self, condition: impl FnMut() -> bool) {
        assert!(comes_true(condition), "the awaited state never came:\n{}", self.end_of_log());
    }

    /// The rounds that the run in `folder` has logged.
    fn rounds_in(&self, folder: &str) -> usize {
        self.read(&format!("{folder}/metrics.jsonl")).lines().count()
    }
}

#[track_caller]
fn wait_until(condition: impl FnMut() -> bool) {
    assert!(comes_true(condition), "the awaited state never came");
}

fn comes_true(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while start.elapsed() < Duration::from_secs(180) {
        if condition() {
            return true;
        }
        std::thread::sleep(Duration::from_micros(300));
    }
    false
}

/// Fails unless each line of a CSV that was written `now` begins with that line of the `stored` one.
#[track_caller]
fn assert_only_gained_columns(now: &str, stored: &str) {
    assert_eq!(now.lines().count(), stored.lines().count());
    for (now, stored) in now.lines().zip(stored.lines()) {
        assert!(format!("{now},").starts_with(&format!("{stored},")), "{now}\n{stored}");
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[track_caller]
fn assert_same_run(a: &Value, b: &Value) {
    assert!(a["model_sha256"].is_string());
    assert_eq!(
        (&a["model_sha256"], &a["bytes"], &a["visits"]),
        (&b["model_sha256"], &b["bytes"], &b["visits"])
    );
}

/// Sixty images of 4 × 4 in three `classes`, each bright in its own row.
fn tiny_csv(classes: [&str; 3]) -> String {
    let row = |sample: usize| {
        let pixel = |at: usize| {
            (if at / 4 == sample % 3 { 200 } else { 0 } + (sample * 7 + at * 13) % 50).to_string()
        };
        format!("{},{}\n", classes[sample % 3], (0..16).map(pixel).collect::<Vec<_>>().join(","))
    };
    (0..60).map(row).collect()
}

fn copy_tree(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy_tree(&entry.path(), &to.join(entry.file_name())),
            false => drop(fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}
