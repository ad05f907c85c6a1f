//! Just enough of an HTTP/1.1 client. It shares two cores with the servers that it measures, so it
//! does as little as it can: one write for a request, and no task or allocation of its own for
//! the answer.

use std::io::Write;

use anyhow::{Context, Result, ensure};
use httparse::Status;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, ToSocketAddrs};

/// A connection that is kept alive.
#[derive(Debug)]
pub struct Connection {
    stream: TcpStream,
    pub token: String,
    /// The request on its way out, then the answer on its way in.
    buffer: Vec<u8>,
    body: Vec<u8>,
}

impl Connection {
    pub async fn open(address: impl ToSocketAddrs, token: &str) -> Result<Connection> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        Ok(Connection { stream, token: token.to_owned(), buffer: Vec::new(), body: Vec::new() })
    }

    /// Sends `route`, which is a method and a path, and returns the answer's status and body.
    pub async fn exchange(&mut self, route: &str, body: &str) -> Result<(u16, &str)> {
        self.buffer.clear();
        write!(
            self.buffer,
            "{route} HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {}\r\n\
             Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
            self.token,
            body.len(),
        )?;
        self.stream.write_all(&self.buffer).await?;
        self.buffer.clear();
        loop {
            self.buffer.reserve(16 << 10);
            ensure!(self.stream.read_buf(&mut self.buffer).await? > 0, "{route}: no answer");
            if let Some(status) = parse(&self.buffer, &mut self.body)? {
                return Ok((status, str::from_utf8(&self.body)?));
            }
        }
    }

    /// As `exchange`, where anything but "done" is an error.
    pub async fn request(&mut self, route: &str, body: &str) -> Result<&str> {
        let (status, answer) = self.exchange(route, body).await?;
        ensure!(matches!(status, 200 | 201), "{route}: {status} {answer}");
        Ok(answer)
    }

    pub async fn get(&mut self, path: &str) -> Result<Value> {
        Ok(serde_json::from_str(self.request(&format!("GET {path}"), "").await?)?)
    }
}

/// Fills `body` and returns the status, if all of the answer has arrived.
fn parse(answer: &[u8], body: &mut Vec<u8>) -> Result<Option<u16>> {
    let mut headers = [httparse::EMPTY_HEADER; 32];
    let mut head = httparse::Response::new(&mut headers);
    let Status::Complete(head_bytes) = head.parse(answer)? else { return Ok(None) };
    let mut rest = &answer[head_bytes..];
    body.clear();
    let length = head.headers.iter().find(|line| line.name.eq_ignore_ascii_case("content-length"));
    if let Some(length) = length {
        let length: usize = str::from_utf8(length.value)?.parse()?;
        let Some(whole) = rest.get(..length) else { return Ok(None) };
        body.extend_from_slice(whole);
        return Ok(head.code);
    }
    loop {
        let size = httparse::parse_chunk_size(rest).ok().context("a chunk has no size")?;
        let Status::Complete((start, bytes)) = size else { return Ok(None) };
        let end = start + bytes as usize;
        let Some(following) = rest.get(end + "\r\n".len()..) else { return Ok(None) };
        if bytes == 0 {
            return Ok(head.code);
        }
        body.extend_from_slice(&rest[start..end]);
        rest = following;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_counts_only_once_it_is_whole() {
        for answer in [
            "HTTP/1.1 201 Created\r\nContent-Length: 5\r\n\r\nhello",
            "HTTP/1.1 201 Created\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n",
        ] {
            let mut body = Vec::new();
            for cut in 0..answer.len() {
                assert_eq!(parse(&answer.as_bytes()[..cut], &mut body).unwrap(), None);
            }
            assert_eq!(parse(answer.as_bytes(), &mut body).unwrap(), Some(201));
            assert_eq!(body, b"hello");
        }
    }
}
