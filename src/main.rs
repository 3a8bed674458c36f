//! The `pnet-gateway` program.

fn main() -> std::process::ExitCode {
    pnet_gateway::main()
}
