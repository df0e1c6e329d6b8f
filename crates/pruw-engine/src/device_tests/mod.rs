//! Devices on a guarded cluster, over loopback.

mod http;
mod pilot;
mod turns;
