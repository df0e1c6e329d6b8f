//! One module per command.

pub mod audit;
pub mod cluster;
pub mod device;
pub mod export;
pub mod init;
mod keys;
pub mod plan;
pub mod read;
pub mod registrar;
pub mod report;
pub mod serve;
mod status;
pub mod sweep;
pub mod train;
pub mod worker;
