//! Modbus RTU on a serial line. A reply does not say which request it is for, so only time and
//! silence keep a late one from the next request.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use pnet_proto::wire::Status;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::time::timeout;
use tokio_modbus::client::{Client, rtu};
use tokio_modbus::{Request, Slave};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream, StopBits};

use super::link::{Link, LinkError, Reply};
use crate::port::modbus::RtuSettings;
use crate::port::modbus::settings::Parity;

const MAX_FRAME: usize = 256;
const SHORTEST_GAP: Duration = Duration::from_micros(1750);

/// An open serial line.
pub struct RtuLine {
    device: SerialStream,
    /// The silence between frames: three and a half characters.
    gap: Duration,
}

impl RtuLine {
    async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.device.read(buffer).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            len => Ok(len),
        }
    }

    /// Sends the request that comes out of `pipe`, and feeds it what the line returns. The client
    /// does not get the device itself: it would flush, which stops the whole thread until the last
    /// bit is out, and it would carry the state of a failed request over to the next.
    async fn relay(&mut self, mut pipe: DuplexStream) -> io::Result<Infallible> {
        let mut buffer = [0; MAX_FRAME];
        let len = pipe.read(&mut buffer).await?;
        self.device.write_all(&buffer[..len]).await?;
        loop {
            let len = self.receive(&mut buffer).await?;
            pipe.write_all(&buffer[..len]).await?;
        }
    }
}

impl Link for RtuLine {
    type Settings = RtuSettings;

    async fn open(
        RtuSettings { device, baud, parity, stop_bits, .. }: &mut RtuSettings,
    ) -> Result<Self, LinkError> {
        let name = device.to_string_lossy();
        let settings = tokio_serial::new(name.clone(), *baud)
            .stop_bits(if *stop_bits == 2 { StopBits::Two } else { StopBits::One })
            .parity(match parity {
                Parity::Even => tokio_serial::Parity::Even,
                Parity::Odd => tokio_serial::Parity::Odd,
                Parity::None => tokio_serial::Parity::None,
            });
        // A USB adapter takes its time to open.
        let opening = tokio::task::spawn_blocking(move || SerialStream::open(&settings));
        let device = opening
            .await
            .unwrap_or_else(|error| Err(io::Error::other(error).into()))
            .map_err(|cause| LinkError::Open { device: name.into(), cause })?;
        let gap = (Duration::from_millis(38_500) / *baud).max(SHORTEST_GAP);
        Ok(Self { device, gap })
    }

    fn ends_at_once(settings: &RtuSettings) -> LinkError {
        let cause = io::Error::other("it hangs up as soon as it is open").into();
        LinkError::Open { device: settings.device.display().to_string(), cause }
    }

    async fn lost(&mut self) {
        while self.receive(&mut [0; MAX_FRAME]).await.is_ok() {}
    }

    async fn clear(&mut self) -> bool {
        while let Ok(heard) = timeout(self.gap, self.receive(&mut [0; MAX_FRAME])).await {
            if heard.is_err() {
                return false;
            }
        }
        self.device.clear(ClearBuffer::Input).is_ok()
    }

    async fn ask(&mut self, unit: Slave, request: Request<'static>) -> Result<Reply, Status> {
        let (near, far) = duplex(MAX_FRAME);
        let mut client = rtu::attach_slave(near, unit);
        tokio::select! {
            reply = client.call(request) => reply.map_err(|_| Status::ERROR_DETECT_FAILURE),
            _ = self.relay(far) => Err(Status::TIME_OUT),
        }
    }

    fn recover(&mut self) -> bool {
        self.device.clear(ClearBuffer::Output).is_ok()
    }
}

impl Drop for RtuLine {
    /// Closing a terminal waits for its output to leave.
    fn drop(&mut self) {
        self.recover();
    }
}
