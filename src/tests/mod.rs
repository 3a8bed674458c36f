//! Tests that span the layers, on virtual time.

mod plants;
