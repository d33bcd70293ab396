//! Two processes prove to each other that they know the secret, and then compare their jobs.
//!
//! 1. Each sends [`MAGIC`] and a fresh random number, the caller first.
//! 2. Each sends HMAC-SHA-256 of its role and both numbers, the caller first. A listener that
//!    finds the proof wrong sends zeros. So the secret never travels, and no proof serves twice.
//! 3. Each sends its [`Hello`]. Nothing of unbounded size is read before this step.
//!
//! These steps must stay as they are in every version, so that a version mismatch can be named.

use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

const MAGIC: [u8; 12] = *b"fti-cluster\n";
/// Of all that follows the handshake.
const PROTOCOL: u32 = 2;
const MAX_HELLO_BYTES: usize = 64 << 20;
/// For the whole handshake, so that a silent or slow client holds nothing for long.
const PATIENCE: Duration = Duration::from_secs(10);

/// The key of a plan for what each process listed by itself, and what may so differ by chance.
pub(crate) const LISTING: &str = "listing";

/// Who a process is, and what it is about to do.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Hello {
    pub(super) index: usize,
    /// All that must be equal, by the name that a user knows it by.
    terms: Value,
}

impl Hello {
    pub(super) fn new(index: usize, processes: usize, workers: usize, plan: &Value) -> Self {
        let terms = json!({
            "the fti version": env!("CARGO_PKG_VERSION"),
            "the protocol version": PROTOCOL,
            "the number of --peers": processes,
            "the thread count (--workers)": workers,
            "the plan": plan,
        });
        Self { index, terms }
    }

    /// Whether all terms but the plan's [`LISTING`] are equal.
    pub(super) fn differs_in_listing_alone(&self, other: &Self) -> bool {
        let [here, there] = [self, other].map(|hello| {
            let mut terms = hello.terms.clone();
            if let Some(listing) = terms.pointer_mut(&format!("/the plan/{LISTING}")) {
                listing.take();
            }
            terms
        });
        here == there
    }

    /// The first term that differs, in words.
    pub(super) fn mismatch(&self, other: &Self) -> Option<String> {
        let (path, here, there) = difference(&self.terms, &other.terms)?;
        let name = match path.split_first()? {
            (term, []) => (*term).to_owned(),
            (term, keys) => format!("{term}'s {}", keys.join(".")),
        };
        let [here, there] = [here, there].map(|value| {
            if value.is_null() {
                "not set".into()
            } else {
                value.to_string()
            }
        });
        Some(match here.len() + there.len() < 80 {
            true => format!(
                "{name} is {here} in process {} and {there} in process {}",
                self.index, other.index
            ),
            false => format!(
                "{name} differs between processes {} and {}",
                self.index, other.index
            ),
        })
    }
}

/// The keys that lead to the first difference, and the two values there.
fn difference<'a>(a: &'a Value, b: &'a Value) -> Option<(Vec<&'a str>, &'a Value, &'a Value)> {
    let inner = match (a, b) {
        _ if a == b => return None,
        (Value::Object(first), Value::Object(second)) => {
            first.keys().chain(second.keys()).find_map(|key| {
                difference(&a[key], &b[key])
                    .map(|(path, a, b)| ([vec![key.as_str()], path].concat(), a, b))
            })
        }
        (Value::Array(a), Value::Array(b)) => a.iter().zip(b).find_map(|(a, b)| difference(a, b)),
        _ => None,
    };
    inner.or(Some((Vec::new(), a, b)))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Caller,
    Listener,
}

/// Why a handshake failed.
pub(super) enum Refusal {
    /// The other end is `fti`, with another secret.
    Secret,
    /// It is something else, or went away.
    Broken(io::Error),
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        Self::Broken(error)
    }
}

/// Returns the hello of the other end, which has proved the secret.
pub(super) fn shake(
    socket: &TcpStream,
    role: Role,
    token: &str,
    hello: &Hello,
) -> Result<Hello, Refusal> {
    socket.set_nonblocking(false)?;
    socket.set_nodelay(true)?;
    socket.set_write_timeout(Some(PATIENCE))?;
    let mut turns = Turns {
        socket,
        role,
        deadline: Instant::now() + PATIENCE,
    };

    let mut nonce = [0; 32];
    getrandom::fill(&mut nonce).map_err(|error| io::Error::other(error.to_string()))?;
    let theirs = turns.take(&[&MAGIC[..], &nonce].concat(), |turns| {
        match turns.read(MAGIC.len())? == MAGIC {
            true => turns.read(nonce.len()),
            false => Err(io::Error::other("something other than fti answers there")),
        }
    })?;

    let proof = |is_caller: bool, first: &[u8], second: &[u8]| {
        let mac = Hmac::<sha2::Sha256>::new_from_slice(token.as_bytes())
            .expect("HMAC takes keys of any length");
        mac.chain_update([u8::from(is_caller)])
            .chain_update(first)
            .chain_update(second)
    };
    let own = proof(role == Role::Caller, &nonce, &theirs)
        .finalize()
        .into_bytes();
    let expected = proof(role != Role::Caller, &theirs, &nonce);
    if role == Role::Caller {
        turns.write(&own)?;
    }
    let is_proved = expected.verify_slice(&turns.read(own.len())?).is_ok();
    if role == Role::Listener {
        turns.write(if is_proved { &own } else { &[0; 32] })?;
    }
    if !is_proved {
        return Err(Refusal::Secret);
    }

    let text = serde_json::to_vec(hello).map_err(io::Error::other)?;
    let answer = turns.take(
        &[&(text.len() as u32).to_be_bytes()[..], &text].concat(),
        |turns| match turns
            .read(4)?
            .iter()
            .fold(0, |length, &byte| length << 8 | usize::from(byte))
        {
            length @ ..=MAX_HELLO_BYTES => turns.read(length),
            _ => Err(io::Error::other("its plan is too large")),
        },
    )?;
    Ok(serde_json::from_slice(&answer).map_err(io::Error::other)?)
}

struct Turns<'a> {
    socket: &'a TcpStream,
    role: Role,
    deadline: Instant,
}

impl Turns<'_> {
    /// Sends a message and reads one, in the order of this role.
    fn take(
        &mut self,
        message: &[u8],
        read: impl FnOnce(&mut Self) -> io::Result<Vec<u8>>,
    ) -> io::Result<Vec<u8>> {
        match self.role {
            Role::Caller => self.write(message).and_then(|()| read(self)),
            Role::Listener => read(self).and_then(|answer| self.write(message).map(|()| answer)),
        }
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.socket.write_all(bytes)
    }

    fn read(&mut self, length: usize) -> io::Result<Vec<u8>> {
        let (mut bytes, mut filled) = (vec![0; length], 0);
        while filled < length {
            let left = self.deadline.saturating_duration_since(Instant::now());
            match self
                .socket
                .set_read_timeout(Some(left))
                .and_then(|()| self.socket.read(&mut bytes[filled..]))
            {
                Ok(0) => return Err(io::Error::other("it hung up")),
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(_) if Instant::now() >= self.deadline => {
                    return Err(io::Error::other("it does not answer"));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::RngExt;

    /// Plays a caller as the module's comment describes it, but with one byte changed or all from there
    /// on left out. Returns what the listener made of it.
    fn call(hello: &Hello, at: usize, flip: Option<u8>) -> Result<Hello, Refusal> {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let mut socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (accepted, own) = (listener.accept().unwrap().0, hello.clone());
        let answer = std::thread::spawn(move || shake(&accepted, Role::Listener, "secret", &own));
        let mut at = at as isize;
        let mut send = |mut socket: &TcpStream, mut bytes: Vec<u8>| {
            let (place, length) = (at as usize, bytes.len());
            match flip.filter(|_| place < length) {
                Some(flip) => bytes[place] ^= flip,
                None => bytes.truncate(place),
            }
            at -= length as isize;
            let _ = socket.write_all(&bytes);
            if bytes.len() < length {
                let _ = socket.shutdown(std::net::Shutdown::Write);
            }
        };
        send(&socket, [&b"fti-cluster\n"[..], &[7; 32]].concat());
        let mut theirs = [0; 44];
        let _ = socket.read_exact(&mut theirs);
        let proof = Hmac::<sha2::Sha256>::new_from_slice(b"secret").unwrap();
        let proof = proof.chain_update([&[1][..], &[7; 32], &theirs[12..]].concat());
        send(&socket, proof.finalize().into_bytes().to_vec());
        let text = serde_json::to_vec(hello).unwrap();
        send(
            &socket,
            [&(text.len() as u32).to_be_bytes()[..], &text].concat(),
        );
        let _ = socket.shutdown(std::net::Shutdown::Write);
        answer.join().unwrap()
    }

    #[test]
    fn no_damaged_handshake_passes_for_a_sound_one() {
        let hello = Hello::new(1, 2, 4, &json!({"kind": "sweep", "seeds": [1, 25]}));
        let length = 44 + 32 + 4 + serde_json::to_vec(&hello).unwrap().len();
        let is_sound = |found: Result<Hello, Refusal>| {
            found.is_ok_and(|found| found.mismatch(&hello).is_none() && found.index == hello.index)
        };
        assert!(is_sound(call(&hello, length, None)));
        let mut random = fti_operators::internal::random_stream(0, "test", 0);
        for at in 0..length {
            for flip in [None, Some(1), Some(random.random_range(2..=255))] {
                assert!(!is_sound(call(&hello, at, flip)), "{at} {flip:?}");
            }
        }
    }

    #[test]
    fn a_mismatch_is_named() {
        let hello = |index, workers, plan| {
            Hello::new(index, 2, workers, &serde_json::from_str(plan).unwrap())
        };
        let first = hello(0, 4, r#"{"settings": {"epsilon": 1}}"#);
        assert_eq!(
            first.mismatch(&hello(1, 4, r#"{"settings":{"epsilon":1}}"#)),
            None
        );
        assert_eq!(
            first.mismatch(&hello(1, 4, r#"{"settings": {}}"#)).unwrap(),
            "the plan's settings.epsilon is 1 in process 0 and not set in process 1"
        );
        assert_eq!(
            first.mismatch(&hello(1, 2, "0")).unwrap(),
            "the thread count (--workers) is 4 in process 0 and 2 in process 1"
        );
        let future =
            r#"{"index": 1, "terms": {"the fti version": "99.0.0", "new": 1}, "newer": 2}"#;
        let text = first
            .mismatch(&serde_json::from_str(future).unwrap())
            .unwrap();
        assert!(
            text.starts_with("the fti version is") && text.ends_with(r#""99.0.0" in process 1"#),
            "{text}"
        );
    }
}
