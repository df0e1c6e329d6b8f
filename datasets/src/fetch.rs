//! Downloading MNIST and Fashion-MNIST into a cache.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use etcetera::BaseStrategy;
use sha2::{Digest, Sha256};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::DataError;

/// No file of these sets is larger, packed or unpacked.
const MAX_FILE_BYTES: u64 = 64 << 20;
/// How long to wait for a connection, an answer, or any further byte.
const PATIENCE: Duration = Duration::from_secs(60);
/// Where files wait until all four are there. Readers pass over hidden folders.
const WAITING: &str = ".partial";
const FILES: [&str; 4] = [
    "train-images-idx3-ubyte.gz",
    "train-labels-idx1-ubyte.gz",
    "t10k-images-idx3-ubyte.gz",
    "t10k-labels-idx1-ubyte.gz",
];

/// A public data set that can be fetched.
#[derive(Clone, Debug)]
pub struct Download {
    name: &'static str,
    mirror: String,
    /// The hashes are of the unpacked files, since mirrors pack them differently.
    sha256: [String; 4],
    patience: Duration,
}

impl Download {
    /// `path`, or the cache's folder if there is no such file and it names a set.
    pub fn resolve(path: &Path) -> PathBuf {
        let download = if path.exists() { None } else { Self::named(&path.to_string_lossy()) };
        download.map_or_else(|| path.into(), |download| download.cache_folder())
    }

    /// `mnist` or `fashion-mnist`.
    pub fn named(name: &str) -> Option<Self> {
        let (name, mirror, sha256) = match &name.to_lowercase()[..] {
            "mnist" => (
                "mnist",
                "https://storage.googleapis.com/cvdf-datasets/mnist",
                [
                    "ba891046e6505d7aadcbbe25680a0738ad16aec93bde7f9b65e87a2fc25776db",
                    "65a50cbbf4e906d70832878ad85ccda5333a97f0f4c3dd2ef09a8a9eef7101c5",
                    "0fa7898d509279e482958e8ce81c8e77db3f2f8254e26661ceb7762c4d494ce7",
                    "ff7bcfd416de33731a308c3f266cc351222c34898ecbeaf847f06e48f7ec33f2",
                ],
            ),
            "fashion-mnist" => (
                "fashion-mnist",
                "https://raw.githubusercontent.com/zalandoresearch/fashion-mnist/master/data/fashion",
                [
                    "c59f468a2f672dc815687fe0f83887768d799fd8a3f3276145d20f83aa44d888",
                    "bad3541b69d912435c50bb6ba87bec294ff4f6a2e1246121d8633921760443d9",
                    "5b4141f0afbad91edebe8549f8fcffe087ea10ca49f1dbef5c9a5cd8815ce37b",
                    "0402a96d92fd2663957122ceb108a494c5af83dab82d92729df917d7dec38c34",
                ],
            ),
            _ => return None,
        };
        Some(Self {
            name,
            mirror: mirror.into(),
            sha256: sha256.map(String::from),
            patience: PATIENCE,
        })
    }

    /// Fetches from the folder at `url` instead. The checksums stay the same.
    pub fn with_mirror(self, url: &str) -> Self {
        Self { mirror: url.trim_end_matches('/').into(), ..self }
    }

    /// Its folder in the cache: under `PRUW_CACHE` if that is set, else under the user's cache.
    pub fn cache_folder(&self) -> PathBuf {
        let usual = || Some(etcetera::choose_base_strategy().ok()?.cache_dir().join("pruw"));
        let cache = std::env::var_os("PRUW_CACHE").map(PathBuf::from).or_else(usual);
        cache.unwrap_or_else(|| ".pruw-cache".into()).join(self.name)
    }

    /// Whether `folder` has all its files.
    pub fn is_complete(&self, folder: &Path) -> bool {
        FILES.iter().all(|name| folder.join(name).is_file())
    }

    /// Puts its files into `folder`, skipping those that are there and whole. They appear only
    /// once all checksums have matched. `progress` gets a file's name, bytes so far and size if known.
    pub fn fetch(
        &self,
        folder: &Path,
        mut progress: impl FnMut(&str, u64, Option<u64>),
    ) -> Result<(), DataError> {
        let waiting = folder.join(WAITING);
        let mut fetched = Vec::new();
        for (name, expected) in FILES.iter().zip(&self.sha256) {
            let is_whole_in = |folder: &Path| {
                fs::File::open(folder.join(name))
                    .and_then(unpacked_sha256)
                    .is_ok_and(|found| found == *expected)
            };
            if is_whole_in(folder) {
                continue;
            }
            if !is_whole_in(&waiting) {
                let url = format!("{}/{name}", self.mirror);
                let bytes = download(&url, self.patience, |done, size| progress(name, done, size))
                    .and_then(|bytes| check(&bytes, expected).map(|()| bytes))
                    .map_err(|problem| DataError::Fetch { url, problem: problem.to_string() })?;
                store(&waiting, name, &bytes).map_err(DataError::io(&waiting))?;
            }
            fetched.push(name);
        }
        // The training images come last, since without them the folder is no data set.
        for name in fetched.into_iter().rev() {
            fs::rename(waiting.join(name), folder.join(name)).map_err(DataError::io(folder))?;
        }
        let _ = fs::remove_dir(waiting);
        Ok(())
    }
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("the server sent a web page instead of the file; try a mirror")]
    WebPage,
    #[error("it is cut off or not gzip ({0})")]
    NotGzip(io::Error),
    #[error("its checksum is {0}, not {1}")]
    Checksum(String, String),
    #[error("the server answered with status {0}; try a mirror")]
    Status(u16),
    #[error(transparent)]
    Transport(ureq::Error),
    #[error("the download stalled or was cut off ({0})")]
    Stalled(io::Error),
    #[error("it is far larger than the file should be")]
    TooLarge,
}

fn check(bytes: &[u8], expected: &str) -> Result<(), Failure> {
    if bytes.trim_ascii_start().starts_with(b"<") {
        return Err(Failure::WebPage);
    }
    let found = unpacked_sha256(bytes).map_err(Failure::NotGzip)?;
    if found == expected { Ok(()) } else { Err(Failure::Checksum(found, expected.into())) }
}

fn store(folder: &Path, name: &str, bytes: &[u8]) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    // A temporary file would be its owner's alone.
    let mut file = tempfile::Builder::new().make_in(folder, |path| fs::File::create_new(path))?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(folder.join(name))?;
    Ok(())
}

/// The system's certificates, which `SSL_CERT_FILE` and `SSL_CERT_DIR` replace. A system that has
/// none gets Mozilla's.
fn root_certificates() -> RootCerts {
    let found = rustls_native_certs::load_native_certs().certs;
    let roots: Vec<_> = found.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
    if roots.is_empty() { RootCerts::WebPki } else { RootCerts::new_with_certs(&roots) }
}

fn unpacked_sha256(packed: impl Read) -> io::Result<String> {
    let mut hasher = digest_io::IoWrapper(Sha256::new());
    io::copy(&mut flate2::read::MultiGzDecoder::new(packed).take(MAX_FILE_BYTES), &mut hasher)?;
    Ok(hex::encode(hasher.0.finalize()))
}

fn download(
    url: &str,
    patience: Duration,
    mut progress: impl FnMut(u64, Option<u64>),
) -> Result<Vec<u8>, Failure> {
    let host = url.parse::<ureq::http::Uri>().ok().and_then(|uri| uri.host().map(String::from));
    let is_local = matches!(host.as_deref(), Some("localhost" | "127.0.0.1" | "[::1]"));
    // The servers' TLS already uses ring; ureq's own choice would add a minute to the first build.
    #[allow(deprecated, reason = "it lacks post-quantum key exchange, but these files are public")]
    let ring = rustls::crypto::ring::default_provider().into();
    let config = ureq::Agent::config_builder()
        .tls_config(
            TlsConfig::builder()
                .root_certs(root_certificates())
                .unversioned_rustls_crypto_provider(ring)
                .build(),
        )
        .proxy(if is_local { None } else { ureq::Proxy::try_from_env() })
        .timeout_connect(Some(Duration::from_secs(20)))
        .timeout_recv_response(Some(patience))
        .timeout_per_read(Some(patience));
    let response = config.build().new_agent().get(url).call().map_err(|error| match error {
        ureq::Error::StatusCode(code) => Failure::Status(code),
        other => Failure::Transport(other),
    })?;
    let size = response.body().content_length();
    let mut body = response.into_body().into_reader();
    let mut bytes = Vec::new();
    loop {
        let read = body.by_ref().take(1 << 16).read_to_end(&mut bytes);
        if read.map_err(Failure::Stalled)? == 0 {
            return Ok(bytes);
        }
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(Failure::TooLarge);
        }
        progress(bytes.len() as u64, size);
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};
    use std::net::TcpListener;

    use super::*;

    const GOOD: &[u8] = include_bytes!("../fashion-mnist/t10k-labels-idx1-ubyte.gz");
    const OTHER: &[u8] = include_bytes!("../fashion-mnist/train-labels-idx1-ubyte.gz");

    /// Fetches a set whose four files are all `GOOD` from a server with one fixed reply.
    fn fetch(folder: &Path, status: &str, size: usize, body: &[u8]) -> Result<u64, String> {
        fetch_from(serve(status, size, body, FILES.len(), false), folder)
    }

    /// A server for so many `requests`, which closes each connection unless it `stalls`.
    fn serve(status: &str, size: usize, body: &[u8], requests: usize, stalls: bool) -> Download {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mirror = format!("http://{}/", listener.local_addr().unwrap());
        let head =
            format!("HTTP/1.1 {status}\r\nContent-Length: {size}\r\nConnection: close\r\n\r\n");
        let reply = [head.as_bytes(), body].concat();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten().take(requests) {
                BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
                let _ = stream.write_all(&reply);
                if stalls {
                    let _ = stream.read(&mut [0]);
                }
            }
        });
        let sha256 = std::array::from_fn(|_| unpacked_sha256(GOOD).unwrap());
        Download { sha256, ..Download::named("mnist").unwrap().with_mirror(&mirror) }
    }

    fn fetch_from(download: Download, folder: &Path) -> Result<u64, String> {
        let mut fetched = 0;
        download.fetch(folder, |_, done, _| fetched += done).map_err(|error| error.to_string())?;
        Ok(fetched)
    }

    #[test]
    fn a_stalled_download_is_given_up() {
        let download = Download {
            patience: Duration::from_millis(300),
            ..serve("200 OK", GOOD.len(), &GOOD[..500], 1, true)
        };
        let error = fetch_from(download, tempfile::tempdir().unwrap().path()).unwrap_err();
        assert!(error.contains("timeout"), "{error}");
    }

    #[test]
    fn half_a_fetch_is_no_data_set_and_is_not_fetched_again() {
        let folder = tempfile::tempdir().unwrap();
        let half = serve("200 OK", GOOD.len(), GOOD, 2, false);
        assert!(
            fetch_from(half.clone(), folder.path()).is_err() && !half.is_complete(folder.path())
        );
        let error = crate::Dataset::load(folder.path(), &Default::default()).unwrap_err();
        assert!(error.to_string().contains("holds no IDX"), "{error}");

        assert_eq!(fetch(folder.path(), "200 OK", GOOD.len(), GOOD), Ok(2 * GOOD.len() as u64));
        assert!(half.is_complete(folder.path()));
        fs::write(folder.path().join("ordinary"), "").unwrap();
        let permissions = |name| folder.path().join(name).metadata().unwrap().permissions();
        assert_eq!(permissions(FILES[0]), permissions("ordinary"));
    }

    #[test]
    fn nothing_bad_is_cached() {
        let folder = tempfile::tempdir().unwrap();
        let page = b"\n<!DOCTYPE html><title>Sign in</title>";
        for (status, size, body, expected) in [
            ("403 Forbidden", 0, &b""[..], "status 403"),
            ("200 OK", page.len(), page, "a web page"),
            ("200 OK", GOOD.len(), &GOOD[..500], "cut off"),
            ("200 OK", 500, &GOOD[..500], "cut off"),
            ("200 OK", OTHER.len(), OTHER, "checksum"),
        ] {
            let error = fetch(folder.path(), status, size, body).unwrap_err();
            assert!(error.contains(expected), "{error}");
            assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
        }
    }

    #[test]
    fn whole_files_are_kept_and_damaged_ones_fetched_again() {
        let folder = tempfile::tempdir().unwrap();
        let fetch_good = || fetch(folder.path(), "200 OK", GOOD.len(), GOOD).unwrap();
        assert_eq!(fetch_good(), 4 * GOOD.len() as u64);
        assert_eq!(fetch_good(), 0);
        fs::write(folder.path().join(FILES[2]), &GOOD[..99]).unwrap();
        assert_eq!(fetch_good(), GOOD.len() as u64);
        assert_eq!(fs::read(folder.path().join(FILES[2])).unwrap(), GOOD);
    }
}
