//! Compiles the gRPC services with protox, so that no `protoc` is needed.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let files = protox::compile(["pruw/v1/pruw.proto"], ["proto"])?;
    Ok(tonic_prost_build::configure().bytes(".pruw.v1.Chunk.data").compile_fds(files)?)
}
