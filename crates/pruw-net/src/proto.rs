//! The gRPC services and messages, generated from `pruw.proto`.
#![allow(clippy::all, missing_docs, reason = "generated code")]

tonic::include_proto!("pruw.v1");
