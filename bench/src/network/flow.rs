//! A TCP connection that takes as much of a link as it can get.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use anyhow::{Context, Result};
use socket2::{Domain, Socket, Type};

use super::Namespace;

/// It ends when it is dropped.
pub struct Flow {
    ends: [TcpStream; 2],
    received: Arc<AtomicU64>,
}

impl Flow {
    pub fn start(from: &Namespace, to: &Namespace, at: Ipv4Addr, control: &str) -> Result<Flow> {
        let listener = to.enter(|| Ok(TcpListener::bind((at, 0))?))?;
        let socket = from.enter(|| Ok(Socket::new(Domain::IPV4, Type::STREAM, None)?))?;
        (socket.set_tcp_congestion(control.as_bytes()))
            .with_context(|| format!("this kernel's TCP has no {control}"))?;
        socket.connect(&listener.local_addr()?.into())?;
        let (mut sender, mut receiver) = (TcpStream::from(socket), listener.accept()?.0);
        let ends = [sender.try_clone()?, receiver.try_clone()?];
        let flow = Flow { ends, received: Arc::default() };
        let received = flow.received.clone();
        thread::spawn(move || while sender.write_all(&[0; 1 << 16]).is_ok() {});
        thread::spawn(move || {
            let mut buffer = [0; 1 << 16];
            while let Ok(bytes @ 1..) = receiver.read(&mut buffer) {
                received.fetch_add(bytes as u64, Ordering::Relaxed);
            }
        });
        Ok(flow)
    }

    pub fn received_bytes(&self) -> u64 {
        self.received.load(Ordering::Relaxed)
    }
}

impl Drop for Flow {
    fn drop(&mut self) {
        for end in &self.ends {
            // A reset discards what is still unsent. Either call fails only if the flow has ended.
            let _ = socket2::SockRef::from(end).set_linger(Some(std::time::Duration::ZERO));
            let _ = end.shutdown(Shutdown::Both);
        }
    }
}
