//! Running a config's modes, and keeping their records in a folder.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use pruw::datasets::{Dataset, Download, ReadOptions, Split};
use pruw::plan::Plan;
use pruw::tasks::{ImageOptions, ImageTask};
use pruw::{Incidents, Mode, Round, Run, RunOptions, Summary, Task, Weights};
use serde_json::json;

use crate::config::{Config, FORMAT, use_threads};
use crate::folder::{CONFIG, Folder};
use crate::interrupt::{self, Stopped};
use crate::output::{self, Table, aside, csv_lines, percent};
use crate::report;

const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(5);
/// Checkpoints by time take at most one part in this many of a run.
const CHECKPOINT_SHARE: u32 = 20;
const METRICS_HEADER: [&str; 14] = [
    "name",
    "mode",
    "round",
    "accuracy",
    "seconds",
    "download",
    "upload",
    "query",
    "overhead",
    "total",
    "absent_databases",
    "diverged_users",
    "clamped_values",
    "dropped_users",
];

/// The bundled sample, or the data at `path`, which may also name a fetched set.
pub fn load_data(
    path: Option<&Path>,
    label_column: Option<&str>,
    user_column: Option<&str>,
) -> Result<Dataset> {
    let Some(path) = path else { return Ok(Dataset::bundled()) };
    let mut options = ReadOptions::default();
    options.label_column = label_column.and_then(|column| column.parse().ok());
    options.user_column = user_column.and_then(|column| column.parse().ok());
    let name = path.to_string_lossy();
    let Some(download) = Download::named(&name).filter(|_| !path.exists()) else {
        return Ok(Dataset::load(path, &options)?);
    };
    ensure!(
        download.cache_folder().exists(),
        "{name} is not in the cache yet: run `pruw data fetch {name}`"
    );
    Ok(Dataset::load(&download.cache_folder(), &options)?)
}

/// One mode's finished run.
pub struct Finished {
    pub summary: Summary,
    pub history: Vec<Round>,
    pub plan: Option<Plan>,
}

pub struct Experiment {
    /// With every default that depends on the data filled in.
    pub config: Config,
    pub task: ImageTask,
}

impl Experiment {
    pub fn load(mut config: Config) -> Result<Self> {
        let Config { setup, settings, has_cohort } = &mut config;
        use_threads(setup.threads)?;
        let mut options = ImageOptions::new(setup.task);
        options.split = setup.split.as_deref().map(str::parse).transpose()?;
        let (label, user) = (setup.label_column.as_deref(), setup.user_column.as_deref());
        let data = load_data(setup.data.as_deref(), label, user)?.with_test_part(settings.seed)?;

        options.split = options.split.or(data.train.users().map(|_| Split::Natural));
        let named_users = data.train.users().filter(|_| options.split == Some(Split::Natural));
        options.users = setup.users.or(named_users).unwrap_or(options.users);
        if !*has_cohort {
            settings.cohort = settings.cohort.min(options.users);
        }
        settings.check(options.users)?;
        options.submodels = setup.submodels;
        options.seed = settings.seed;
        options.initial_weights = setup.weights.as_deref().map(Weights::load).transpose()?;
        let facts = [
            ("data_path", setup.data.as_ref().map(|path| path.display().to_string())),
            ("data_sha256", Some(data.sha256())),
            ("label_column", setup.label_column.clone()),
            ("user_column", setup.user_column.clone()),
            ("weights_sha256", options.initial_weights.as_ref().map(Weights::sha256)),
        ];
        options.description =
            facts.into_iter().filter_map(|(name, fact)| Some((name.into(), fact?))).collect();

        let task = ImageTask::new(data, &options)?;
        setup.users = Some(options.users);
        setup.submodels = Some(task.submodel_names().len());
        setup.split = task.description().remove("split");
        Ok(Self { config, task })
    }

    pub fn print_notes(&self) {
        self.task.data().notes.iter().for_each(|note| aside(format_args!("note: {note}")));
        self.config.note_large_shares();
    }

    /// Trains each mode to its end, and writes the results and the report.
    pub fn run(
        &self,
        modes: &[Mode],
        folder: &Folder,
        options: &RunOptions,
    ) -> Result<Vec<Finished>> {
        interrupt::watch();
        // All modes start before any trains, so that every mistake shows at once.
        let start = |&mode: &Mode| {
            let (mut settings, mut options) = (self.config.settings.clone(), options.clone());
            settings.mode = mode;
            options.checkpoint =
                Some(folder.path.join(checkpoint(mode))).filter(|path| path.exists());
            options.resume_cluster = folder.resumes;
            Ok((mode, Run::with_options(&self.task, &settings, &options)?))
        };
        let runs: Vec<_> = modes.iter().map(start).collect::<Result<_>>()?;
        if runs.iter().any(|(_, run)| run.is_dearer_than_whole())
            && self.config.setup.submodels > Some(1)
        {
            aside(
                "note: with these submodels, private mode moves more bytes than sending the whole model",
            );
        }

        folder.write(CONFIG, toml::to_string(&self.config.table()?)?)?;
        folder.write("metrics.csv", csv_lines([&METRICS_HEADER.map(String::from).to_vec()])?)?;
        folder.write("metrics.jsonl", "")?;
        for (mode, run) in &runs {
            run.history().iter().try_for_each(|round| self.log(folder, *mode, round))?;
        }
        // On a cluster a checkpoint holds only records, which are cheap to keep up to date.
        let interval = if options.cluster.is_some() { Duration::ZERO } else { CHECKPOINT_INTERVAL };
        let finish = |(mode, run)| self.finish(mode, run, folder, interval);
        let finished: Vec<Finished> = runs.into_iter().map(finish).collect::<Result<_>>()?;

        let summaries: Vec<&Summary> = finished.iter().map(|run| &run.summary).collect();
        folder.write_json("summary.json", &json!({ "format": FORMAT, "runs": summaries }))?;
        folder.write("submodels.csv", self.submodel_table(&summaries).csv()?)?;
        report::run::write(folder, self, &finished)?;
        Ok(finished)
    }

    fn finish(
        &self,
        mode: Mode,
        mut run: Run<ImageTask>,
        folder: &Folder,
        interval: Duration,
    ) -> Result<Finished> {
        let path = folder.place(&checkpoint(mode))?;
        let bar = output::progress_bar(
            &mode.to_string(),
            self.config.settings.rounds as u64,
            "round {pos}/{len}",
        );
        let (mut next_save, mut saved_round) = (Instant::now() + interval, run.rounds());
        let mut train = || {
            while !run.is_finished() && !interrupt::requested() {
                bar.set_position(run.rounds() as u64);
                let number = run.rounds() + 1;
                let round =
                    run.step().with_context(|| format!("round {number} in {mode} mode failed"))?;
                self.log(folder, mode, round)?;
                round
                    .metrics
                    .as_ref()
                    .inspect(|metrics| bar.set_message(percent(metrics.accuracy)));
                let now = Instant::now();
                if self
                    .config
                    .setup
                    .checkpoint_every
                    .map_or(now >= next_save, |every| number % every == 0)
                {
                    run.save(&path)?;
                    next_save = Instant::now() + interval.max(now.elapsed() * CHECKPOINT_SHARE);
                    saved_round = number;
                }
            }
            anyhow::Ok(())
        };
        let trained = train();
        bar.finish_and_clear();
        // A failed round leaves the model intact, so the rounds before it are worth keeping.
        let saved = if run.rounds() > saved_round { run.save(&path) } else { Ok(()) };
        trained.and(saved.map_err(Into::into))?;
        ensure!(run.is_finished(), Stopped(folder.path.clone()));

        run.weights()?.save(&folder.place(&format!("{mode}/model.safetensors"))?)?;
        // After the export, so that its bytes are counted too.
        let summary = run.summary()?;
        warn_of(&mode.to_string(), summary.incidents);
        Ok(Finished { summary, history: run.history().into(), plan: run.plan().cloned() })
    }

    fn log(&self, folder: &Folder, mode: Mode, round: &Round) -> Result<()> {
        let name = self.config.setup.name.clone().unwrap_or_default();
        let accuracy = round.metrics.as_ref().and_then(|metrics| metrics.accuracy);
        let (bytes, incidents) = (round.bytes, round.incidents);
        let counts = [
            bytes.download,
            bytes.upload,
            bytes.query,
            bytes.overhead,
            bytes.total,
            round.absent_databases as u64,
            incidents.diverged_users,
            incidents.clamped_values,
            incidents.dropped_users,
        ];
        let mut row = vec![
            name,
            mode.to_string(),
            round.round.to_string(),
            optional(accuracy),
            round.seconds.to_string(),
        ];
        row.extend(counts.map(|count| count.to_string()));
        folder.append("metrics.csv", &csv_lines([&row])?)?;

        let mut line = serde_json::to_value(round)?;
        (line["format"], line["mode"]) = (FORMAT.into(), mode.to_string().into());
        folder.append("metrics.jsonl", format!("{line}\n").as_bytes())
    }

    fn submodel_table(&self, summaries: &[&Summary]) -> Table {
        let names = self.task.submodel_names();
        let rows = summaries.iter().flat_map(|summary| {
            let row = |(name, accuracy): (&String, &Option<f64>)| {
                vec![summary.mode.to_string(), name.clone(), optional(*accuracy)]
            };
            names.iter().zip(&summary.metrics.submodel_accuracy).map(row)
        });
        Table::new(&["mode", "submodel", "accuracy"], 2, rows)
    }
}

fn checkpoint(mode: Mode) -> String {
    format!("{mode}/checkpoint")
}

pub fn optional(value: Option<f64>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

pub fn warn_of(who: &str, incidents: Incidents) {
    for (count, what) in [
        (
            incidents.diverged_users,
            "users' training ended in NaN or infinity, and they wrote zero; try a lower --learning-rate",
        ),
        (incidents.clamped_values, "trained values were clamped; try a higher --bound"),
        (incidents.dropped_users, "users dropped out before writing"),
    ] {
        if count > 0 {
            aside(format_args!("warning: {who}: {count} {what}"));
        }
    }
}
