//! Which pages a browser lets call the gateway.

use hyper::body::Incoming;
use hyper::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS,
    ACCESS_CONTROL_MAX_AGE, HeaderValue, ORIGIN, VARY,
};
use hyper::{Request, Response, StatusCode};

use crate::http::Reply;

/// The `origins` of the cluster file.
pub(super) struct Origins(pub(super) Vec<String>);

impl Origins {
    /// The origin of the `request`, if it is one of them.
    pub(super) fn allowed(&self, request: &Request<Incoming>) -> Option<HeaderValue> {
        let origin = request.headers().get(ORIGIN)?;
        let is_listed = |listed: &String| {
            origin.as_bytes().eq_ignore_ascii_case(listed.trim_end_matches('/').as_bytes())
        };
        self.0.iter().any(is_listed).then(|| origin.clone())
    }
}

/// A browser asks first whether a page may send these headers.
pub(super) fn preflight() -> Reply {
    Response::builder()
        .status(StatusCode::NO_CONTENT)
        .header(ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type, if-none-match")
        .header(ACCESS_CONTROL_MAX_AGE, 7200)
        .body(Default::default())
        .expect("the headers are valid")
}

/// The `reply` for a page of an allowed `origin`. Without one, a browser hides it from the page.
pub(super) fn with_origin(mut reply: Reply, origin: Option<HeaderValue>) -> Reply {
    if let Some(origin) = origin {
        let headers = reply.headers_mut();
        headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("retry-after"));
        headers.insert(VARY, ORIGIN.into());
    }
    reply
}
