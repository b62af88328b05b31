//! The `dynamotest` command.

fn main() -> std::process::ExitCode {
    dynamotest::internal::run_command()
}
