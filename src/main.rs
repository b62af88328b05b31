//! The `dynamo` command.

fn main() -> std::process::ExitCode {
    mydynamo::run_command(std::env::args_os())
}
