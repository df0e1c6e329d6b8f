//! A link between two parties, which counts its bytes and may be slow.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// Passes connections from `public` on to `server`. Each may send so many bytes a second, by its `uplink`.
pub fn pass_on(public: &str, server: String, counted: Arc<AtomicU64>, uplink: Option<usize>) {
    let listener = TcpListener::bind(public).unwrap();
    std::thread::spawn(move || {
        for near in listener.incoming().flatten().take(10_000) {
            let Ok(far) = TcpStream::connect(&server) else { continue };
            for (from, to, rate) in [(&near, &far, uplink), (&far, &near, None)] {
                let ends = [from, to].map(|end| end.try_clone().unwrap());
                let counted = counted.clone();
                std::thread::spawn(move || copy(ends, &counted, rate));
            }
        }
    });
}

fn copy([mut from, mut to]: [TcpStream; 2], counted: &AtomicU64, rate: Option<usize>) {
    to.set_nodelay(true).unwrap();
    let mut buffer = vec![0; rate.map_or(1 << 16, |rate| rate / 10)];
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        counted.fetch_add(count as u64, Relaxed);
        if let Some(rate) = rate {
            std::thread::sleep(Duration::from_secs_f64(count as f64 / rate as f64));
        }
        if to.write_all(&buffer[..count]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Both);
}
