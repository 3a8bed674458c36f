#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| pnet_gateway::fuzz::sheet(bytes));
