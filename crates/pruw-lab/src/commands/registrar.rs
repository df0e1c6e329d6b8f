//! `enrol` and `revoke`.

use anyhow::{Result, ensure};
use pruw_net::{Cluster, Enrolment, Registrar};
use serde_json::json;

use crate::Outcome;
use crate::context::CommandContext;
use crate::device_args::{EnrolArgs, RevokeArgs};

pub fn enrol(context: &CommandContext, args: &EnrolArgs) -> Result<Outcome> {
    let out = args.out.display();
    ensure!(
        !args.out.metadata().is_ok_and(|file| file.len() > 0),
        "{out} is already there: choose another --out"
    );
    let mut enrolment = Enrolment::default();
    enrolment.key = args.key.clone();
    enrolment.number = args.number;
    enrolment.read_only = args.read_only;
    enrolment.days = args.days.unwrap_or(enrolment.days);
    let credential = Registrar::open(&Cluster::load(&args.file.cluster)?)?.enrol(&enrolment)?;
    credential.save(&args.out)?;
    let number = credential.number();
    let care = if args.key.is_none() {
        " It holds a private key, so give it to that device alone."
    } else {
        ""
    };
    let line = format!("Wrote {out} for device {number}, valid for {} days.{care}", enrolment.days);
    context
        .show(Outcome::new(json!({ "out": args.out.to_string_lossy(), "number": number }), &[line]))
}

pub fn revoke(context: &CommandContext, args: &RevokeArgs) -> Result<Outcome> {
    let missed = Registrar::open(&Cluster::load(&args.file.cluster)?)?
        .revoke(&args.devices, args.let_teams_go_on)?;
    let teams = if args.let_teams_go_on {
        "go on while three remain"
    } else {
        "stop, unless they are enrolled again under their numbers"
    };
    let mut lines = vec![format!("Revoked {} device(s). Their teams {teams}.", args.devices.len())];
    if !missed.is_empty() {
        lines.push(format!(
            "Database {missed} did not answer, and hears of it from the coordinator."
        ));
    }
    context.show(Outcome::new(
        json!({ "revoked": args.devices, "missed_databases": Vec::from_iter(missed.iter()) }),
        &lines,
    ))
}
