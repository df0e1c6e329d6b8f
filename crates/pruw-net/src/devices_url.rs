//! The address at which devices call.

use std::net::IpAddr;

use hyper::Uri;

/// A URL such as `https://pruw.example`, with any port and path.
pub(crate) struct DevicesUrl {
    pub(crate) has_tls: bool,
    pub(crate) host: String,
    pub(crate) port: u16,
}

impl DevicesUrl {
    /// Without TLS, anyone on the way could see who calls and take its token, so that is for loopback alone.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let unfit =
            || format!("`{text}` is not a URL for devices such as https://pruw.example:7710");
        let uri: Uri = text.parse().map_err(|_| unfit())?;
        let host = uri
            .host()
            .filter(|host| !host.is_empty())
            .ok_or_else(unfit)?
            .trim_matches(['[', ']'])
            .to_lowercase();
        let has_tls = uri.scheme_str() == Some("https");
        let url =
            Self { has_tls, host, port: uri.port_u16().unwrap_or(if has_tls { 443 } else { 80 }) };
        if has_tls || uri.scheme_str() == Some("http") && url.is_loopback() {
            Ok(url)
        } else {
            Err(unfit())
        }
    }

    pub(crate) fn is_loopback(&self) -> bool {
        self.host == "localhost"
            || self.host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
    }
}

/// Whether a browser could give this `text` as the origin of a page.
pub(crate) fn is_origin(text: &str) -> bool {
    text.parse::<Uri>().is_ok_and(|uri| {
        let has_usual_port = matches!(
            (uri.scheme_str(), uri.port_u16()),
            (Some("https"), Some(443)) | (Some("http"), Some(80))
        );
        uri.scheme().is_some()
            && uri.path() == "/"
            && uri.query().is_none()
            && !has_usual_port
            && !text.contains('*')
    })
}
