//! Which exception a client gets for a read or a write that has failed.
//!
//! Only "target did not respond" and "device failure" leave open whether a write happened.

use pnet_proto::wire::Status;
use tokio_modbus::ExceptionCode::{self, *};

use crate::plant::{Code, WriteResult};
use crate::variables::{Fault, Reason};

pub fn of_write(result: &WriteResult) -> Result<(), ExceptionCode> {
    match (result.code, result.status) {
        (None, _) => Ok(()),
        (_, Some(status)) => Err(of_status(status)),
        (Some(code), None) => Err(of_refusal(code)),
    }
}

/// For what the plant has refused without sending anything.
pub fn of_refusal(code: Code) -> ExceptionCode {
    match code {
        Code::BadValue => IllegalDataValue,
        Code::WrongDevice | Code::Unreachable => GatewayPathUnavailable,
        _ => IllegalFunction,
    }
}

/// For a read that has just been made.
pub fn of_read(fault: Fault) -> ExceptionCode {
    match fault {
        Fault::Failed(status, _) => of_status(status),
        Fault::WrongDevice { .. } => GatewayPathUnavailable,
        Fault::ControllerSilent => ServerDeviceBusy,
        _ => ServerDeviceFailure,
    }
}

/// For a polled variable that has no good reading.
pub fn of_reading(fault: Fault) -> ExceptionCode {
    match fault.reason() {
        Reason::PortDown | Reason::WrongDevice => GatewayPathUnavailable,
        _ => GatewayTargetDevice,
    }
}

fn of_status(status: Status) -> ExceptionCode {
    match status {
        Status::WRITE_PROTECTION | Status::INSTRUCTION_ERROR => IllegalFunction,
        Status::SOFTWIRE_NUMBER_ERROR => IllegalDataAddress,
        Status::DATA_FORMAT_ERROR | Status::INFO_LENGTH_ERROR => IllegalDataValue,
        Status::TOO_BUSY => ServerDeviceBusy,
        Status::NODE_ADDRESS_ERROR | Status::PORT_NOT_MASTER | Status::OUT_OF_SYNC => {
            GatewayPathUnavailable
        }
        Status::NO_RESPONSE
        | Status::TIME_OUT
        | Status::WAIT_TOO_LONG
        | Status::ERROR_DETECT_FAILURE
        | Status::OVERRUN_OR_FRAMING_ERROR => GatewayTargetDevice,
        _ => ServerDeviceFailure,
    }
}
