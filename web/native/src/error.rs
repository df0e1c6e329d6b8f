//! Errors as JavaScript has them. Their names say whether trying again can help.

use pruw_model::Error;
use pruw_protocol::{Failure, Refusal};
use wasm_bindgen::JsValue;

pub type Thrown = JsValue;

fn named(name: &str, message: &str) -> Thrown {
    let error = js_sys::Error::new(message);
    error.set_name(name);
    error.into()
}

pub fn mistake(message: &str) -> Thrown {
    named("Error", message)
}

pub fn from_gateway(cause: Failure) -> Thrown {
    thrown(pruw_protocol::Error::Gateway(cause).into())
}

pub fn thrown(error: Error) -> Thrown {
    if let Error::Protocol(pruw_protocol::Error::Gateway(Failure::Refused(Refusal::Denied(
        denial,
    )))) = error
    {
        return named("Denied", &denial.to_string());
    }
    let has_met_commit = |cause: &Failure| {
        matches!(cause, Failure::Refused(Refusal::NoTurn | Refusal::Stale { .. }))
    };
    let name = match error {
        _ if error.causes().any(has_met_commit) => "StepEnded",
        Error::Protocol(_) => "Unavailable",
        _ => "Error",
    };
    named(name, &error.to_string())
}
