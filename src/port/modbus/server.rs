//! The Modbus TCP server's connections, and the bounds on them.
//!
//! Frames are cut here, and tokio-modbus decodes only those that have been vetted. Its own server
//! has no time limits, and its decoder panics on some quantities.

use std::cmp::Reverse;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, timeout};
use tokio_modbus::bytes::Bytes;
use tokio_modbus::{ExceptionCode, Request};
use tokio_util::task::AbortOnDropHandle;
use tracing::{info, warn};

use super::map::Map;
use crate::config::Config;
use crate::observe::{Throttle, http};
use crate::port::Caller;

/// For the rest of a frame once it has begun, in either direction.
const FRAME_TIME: Duration = Duration::from_secs(5);
/// Requests are read ahead, so that their time runs while they wait for earlier ones.
const READ_AHEAD: usize = 64;
/// Of the unit, the function and its data.
const MAX_LENGTH: u8 = 254;
const EXCEPTION: u8 = 0x80;

type Maps = watch::Receiver<Arc<Map>>;

/// Dropping it closes every connection.
#[derive(Default)]
pub struct ModbusListener(Option<Running>);

struct Running {
    address: SocketAddr,
    map: watch::Sender<Arc<Map>>,
    _task: AbortOnDropHandle<()>,
}

impl ModbusListener {
    /// Opens the socket that `config` needs, unless it is open already. Nothing changes yet.
    pub async fn prepare(&self, config: &Config) -> Result<Option<TcpListener>, String> {
        let wanted = config.modbus_server.as_ref().map(|it| it.listen);
        let current = self.0.as_ref().map(|it| it.address);
        let Some(address) = wanted.filter(|_| wanted != current) else { return Ok(None) };
        http::bind(address).await.map(Some).map_err(|error| {
            format!(
                "cannot listen on {address}: {error}; change `listen` under [modbus_server], or \
                 restart"
            )
        })
    }

    /// Puts `config` in force, also for connections that are open.
    pub fn configure(&mut self, prepared: Option<TcpListener>, config: &Config, caller: &Caller) {
        let Some(settings) = &config.modbus_server else { return self.0 = None };
        let (address, map) = (settings.listen, Arc::new(Map::new(settings, config, caller)));
        if let Some(listener) = prepared {
            info!("[modbus_server]: listening on {}", listener.local_addr().unwrap_or(address));
            let (map, maps) = watch::channel(map);
            let task = AbortOnDropHandle::new(tokio::spawn(accept(listener, maps)));
            self.0 = Some(Running { address, map, _task: task });
        } else if let Some(running) = &self.0 {
            running.map.send_replace(map);
        }
    }
}

struct Connection {
    host: IpAddr,
    last_request: watch::Receiver<Option<Instant>>,
    task: AbortOnDropHandle<()>,
}

async fn accept(listener: TcpListener, maps: Maps) {
    let (mut open, mut strangers) = (Vec::<Connection>::new(), Throttle::default());
    loop {
        let Ok((stream, from)) = listener.accept().await else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let (host, map) = (from.ip().to_canonical(), maps.borrow().clone());
        if map.table.callers.admits(host) {
            open.retain(|it| !it.task.is_finished());
            make_room(&mut open, map.settings.max_connections);
            let (activity, last_request) = watch::channel(None);
            let task = tokio::spawn(converse(stream, host, maps.clone(), activity));
            open.push(Connection { host, last_request, task: AbortOnDropHandle::new(task) });
        } else if let Some(more) = strangers.admit() {
            warn!("[modbus_server]: ignoring {host}; to let it in, add it to `allow`{more}");
        }
        tokio::task::yield_now().await;
    }
}

/// The host with the most connections loses its idlest. To turn the newcomer away instead would
/// let the dead connections of a PLC that has restarted keep it out.
fn make_room(open: &mut Vec<Connection>, limit: usize) {
    while open.len() >= limit {
        let share = |host| open.iter().filter(|it| it.host == host).count();
        let rank = |it: &Connection| (Reverse(share(it.host)), *it.last_request.borrow());
        let Some(index) = (0..open.len()).min_by_key(|&at| rank(&open[at])) else { return };
        open.remove(index);
    }
}

struct Frame {
    /// The transaction, the protocol, the length and the unit.
    header: [u8; 7],
    pdu: Bytes,
    arrived: Instant,
}

async fn converse(
    mut stream: TcpStream,
    host: IpAddr,
    maps: Maps,
    activity: watch::Sender<Option<Instant>>,
) {
    let _ = stream.set_nodelay(true);
    let ((mut input, mut output), mut changes) = (stream.split(), maps.clone());
    let (queue, mut frames) = mpsc::channel(READ_AHEAD);
    let listening = async {
        let idle_time = || maps.borrow().settings.idle_timeout;
        while let Ok(frame) = receive(&mut input, idle_time()).await {
            activity.send_replace(Some(frame.arrived));
            let _ = queue.send(frame).await;
        }
        drop(queue);
        // What has been asked is still answered.
        std::future::pending().await
    };
    let answering = async {
        while let Some(frame) = frames.recv().await {
            let map = maps.borrow().clone();
            let reply = respond(&map, host, &frame).await;
            if send(&mut output, &frame, reply).await.is_err() {
                return;
            }
        }
    };
    tokio::select! {
        biased;
        _ = changes.wait_for(|map| !map.table.callers.admits(host)) => {}
        () = listening => {}
        () = answering => {}
    }
}

async fn receive(input: &mut ReadHalf<'_>, idle_time: Duration) -> io::Result<Frame> {
    let mut header = [0; 7];
    header[0] = timeout(idle_time, input.read_u8()).await??;
    let rest = async {
        input.read_exact(&mut header[1..]).await?;
        let mut pdu = match header {
            [_, _, 0, 0, 0, len @ 2..=MAX_LENGTH, _] => {
                vec![0; usize::from(len - 1)]
            }
            _ => return Err(io::ErrorKind::InvalidData.into()),
        };
        input.read_exact(&mut pdu).await?;
        Ok(Frame { header, pdu: pdu.into(), arrived: Instant::now() })
    };
    timeout(FRAME_TIME, rest).await?
}

async fn send(
    output: &mut WriteHalf<'_>,
    request: &Frame,
    reply: Result<Vec<u8>, ExceptionCode>,
) -> io::Result<()> {
    let (mut header, function) = (request.header, request.pdu[0]);
    let (function, data) = match reply {
        Ok(data) => (function, data),
        Err(code) => (function | EXCEPTION, vec![code.into()]),
    };
    header[5] = 2 + data.len() as u8;
    timeout(FRAME_TIME, output.write_all(&[&header[..], &[function], &data].concat())).await?
}

/// What follows the function code in the reply.
async fn respond(map: &Map, host: IpAddr, frame: &Frame) -> Result<Vec<u8>, ExceptionCode> {
    let request = match frame.pdu[..] {
        [0x03, _, _, 0, 1..=125] | [0x06, ..] | [0x10, _, _, 0, 1..=123, ..] => {
            Request::try_from(frame.pdu.clone()).map_err(|_| ExceptionCode::IllegalDataValue)?
        }
        [0x03 | 0x10, ..] => return Err(ExceptionCode::IllegalDataValue),
        _ => return Err(ExceptionCode::IllegalFunction),
    };
    let deadline = frame.arrived + map.table.limits.timeout;
    if Instant::now() >= deadline {
        return Err(ExceptionCode::ServerDeviceBusy);
    }
    let (first, values) = match request {
        Request::ReadHoldingRegisters(first, count) => {
            let wanted = usize::from(first)..usize::from(first) + usize::from(count);
            let words = map.read(host, wanted, deadline).await?;
            let bytes = words.into_iter().flat_map(u16::to_be_bytes);
            return Ok(std::iter::once(2 * count as u8).chain(bytes).collect());
        }
        Request::WriteSingleRegister(first, value) => (first, vec![value]),
        Request::WriteMultipleRegisters(first, values) => (first, values.into_owned()),
        _ => return Err(ExceptionCode::IllegalFunction),
    };
    map.write(host, first.into(), &values, deadline).await?;
    // Both writes are confirmed by repeating their first two words.
    Ok(frame.pdu[1..5].to_vec())
}
