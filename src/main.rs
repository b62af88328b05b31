//! The `dynamo` command.

/// A put allocates many small things, and the system's allocator showed in the profile.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    mydynamo::run_command(std::env::args_os())
}
