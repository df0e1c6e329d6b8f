//! Each way in which a device's call is turned down, with its own HTTP status.

use std::time::Duration;

use hyper::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use hyper::{Response, StatusCode};
use pruw_protocol::Refusal;
use pruw_protocol::devices::Denial;
use pruw_protocol::devices::http::status_of;

use crate::http::Reply;

/// A device that meets a full or an absent server is asked to wait at least so long.
const BUSY_PAUSE: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub(super) enum Rebuff {
    #[error(transparent)]
    Denied(#[from] Denial),
    #[error("the calls are GET /v1/card, and POST /v1/check-in, /v1/read, /v1/write and /v1/look")]
    NoSuchCall,
    #[error("the body is malformed: {0}")]
    Malformed(String),
    #[error("the body is larger than the limit of {0} bytes")]
    TooLarge(u64),
    #[error("the body came too slowly")]
    TooSlow,
    #[error("{}", Refusal::NoTurn)]
    NoTurn,
    #[error("this credential has made too many calls: come back later")]
    TooMany(Duration),
    #[error("{0}: come back later")]
    Unavailable(&'static str),
}

impl Rebuff {
    fn status(&self) -> StatusCode {
        match self {
            Self::Denied(denial) => {
                StatusCode::from_u16(status_of(*denial)).expect("it is a status")
            }
            Self::NoSuchCall => StatusCode::NOT_FOUND,
            Self::Malformed(_) => StatusCode::BAD_REQUEST,
            Self::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::TooSlow => StatusCode::REQUEST_TIMEOUT,
            Self::NoTurn => StatusCode::CONFLICT,
            Self::TooMany(_) => StatusCode::TOO_MANY_REQUESTS,
            Self::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    pub(super) fn into_reply(self) -> Reply {
        let reply = Response::builder()
            .status(self.status())
            .header(CONTENT_TYPE, "text/plain; charset=utf-8")
            .header(X_CONTENT_TYPE_OPTIONS, "nosniff");
        let reply = match self {
            Self::Denied(Denial::Forged) => reply.header(WWW_AUTHENTICATE, "Bearer"),
            Self::TooMany(pause) => reply.header(RETRY_AFTER, pause.as_secs() + 1),
            Self::Unavailable(_) => reply.header(RETRY_AFTER, BUSY_PAUSE.as_secs()),
            _ => reply,
        };
        reply.body(format!("{self}\n").into()).expect("the headers are valid")
    }
}
