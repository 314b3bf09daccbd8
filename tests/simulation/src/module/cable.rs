//! The cable to one AT port of the virtual modem. It can be pulled while the modem runs on.

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::sync::mpsc;
use tokio::time::Instant;

const BUFFER: usize = 4096;

#[derive(Clone)]
pub(super) struct Cable(mpsc::UnboundedSender<Option<DuplexStream>>);

impl Cable {
    /// If the ladder is printed, `ladder_start` is the start of the run.
    pub(super) fn to(modem: DuplexStream, ladder_start: Option<Instant>) -> Self {
        let (sender, plugs) = mpsc::unbounded_channel();
        tokio::spawn(relay(modem, plugs, ladder_start));
        Self(sender)
    }

    /// Returns the host's end. The end that was returned before reads no more.
    pub(super) fn plug(&self) -> DuplexStream {
        let (ours, theirs) = duplex(BUFFER);
        let _ = self.0.send(Some(ours));
        theirs
    }

    pub(super) fn pull(&self) {
        let _ = self.0.send(None);
    }
}

/// Copies bytes both ways. What the modem says while no host listens is lost.
async fn relay(
    mut modem: DuplexStream,
    mut plugs: mpsc::UnboundedReceiver<Option<DuplexStream>>,
    ladder_start: Option<Instant>,
) -> Option<()> {
    let note = |arrow: &str, bytes: &[u8]| {
        if let Some(start) = ladder_start {
            let text = bytes.trim_ascii().escape_ascii().to_string();
            println!("{:9.3}  {arrow} AT port: {text:.100}", start.elapsed().as_secs_f64());
        }
    };
    let mut host: Option<DuplexStream> = None;
    let (mut output, mut input) = ([0; BUFFER], [0; BUFFER]);
    loop {
        tokio::select! {
            biased;
            plug = plugs.recv() => host = plug?,
            count = modem.read(&mut output) => {
                let count = count.ok().filter(|count| *count > 0)?;
                if let Some(host) = &mut host {
                    note("<-", &output[..count]);
                    let _ = host.write_all(&output[..count]).await;
                }
            }
            Some(count) = async { host.as_mut()?.read(&mut input).await.ok() } => match count {
                0 => host = None,
                _ => {
                    note("->", &input[..count]);
                    modem.write_all(&input[..count]).await.ok()?;
                }
            },
        }
    }
}
