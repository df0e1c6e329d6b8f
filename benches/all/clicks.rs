//! Loading ten million clicks from Parquet, against pandas. `PRUW_PYTHON` names a Python with pandas and pyarrow.

use std::process::Command;

use anyhow::{Result, ensure};

use crate::memory::peak_of;
use crate::timing::{median, show};

const PAIRS: usize = 7;
const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/clicks.py");

pub fn run() -> Result<()> {
    let Some(python) = std::env::var_os("PRUW_PYTHON") else {
        show("left out", "set PRUW_PYTHON to a Python with pandas and pyarrow");
        return Ok(());
    };
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("clicks.parquet").display().to_string();
    let pandas = |job: &str| -> Result<Vec<f64>> {
        let output = Command::new(&python).args([SCRIPT, job, &path]).output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8(output.stdout)?.lines().map(str::parse).collect::<Result<_, _>>()?)
    };
    pandas("write")?;
    for (job, label) in
        [("read", "pandas reads the file"), ("clean", "it also numbers ids and merges repeats")]
    {
        let mut pairs = Vec::new();
        for _ in 0..PAIRS {
            pairs.push([peak_of(&["clicks", &path])?, pandas(job)?]);
        }
        ensure!(
            job == "read" || pairs[0][0][1] == pairs[0][1][1],
            "the two have found other clicks"
        );
        let compared = |at: usize, unit: &str| {
            let [own, theirs] =
                [0, 1].map(|side| median(pairs.iter().map(|pair| pair[side][at]).collect()));
            format!("{own:.2} {unit} against {theirs:.2} ({:.2} ×)", own / theirs)
        };
        show(label, format!("pruw takes {}, and {}", compared(0, "s"), compared(2, "MB")));
    }
    Ok(())
}
