//! A timer of the kernel's. Unlike the runtime's timers, it runs on while the host is suspended, can
//! wake it, and takes a long wait in one piece: tokio wakes up twice more on the way.

use std::io;
use std::time::{Duration, Instant};

use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;

pub(crate) struct Alarm {
    /// `None` if the kernel gave no timer. The runtime's timers then stand in. It is read as a pipe
    /// is, which is tokio's only safe way to wait for any descriptor.
    timer: Option<pipe::Receiver>,
    wakes_host: bool,
    /// The time that the kernel's timer is set for.
    armed: Option<Instant>,
}

impl Alarm {
    /// A timer that wakes a suspended host, where the process has `CAP_WAKE_ALARM`.
    pub(crate) fn waking() -> Self {
        match create(TimerfdClockId::BoottimeAlarm) {
            Ok(timer) => Self { timer: Some(timer), wakes_host: true, armed: None },
            Err(error) => {
                tracing::debug!(%error, "timers will not wake a suspended host");
                Self::quiet()
            }
        }
    }

    /// A timer that lets a suspended host sleep, and rings when that has woken.
    pub(crate) fn quiet() -> Self {
        let timer = create(TimerfdClockId::Boottime)
            .inspect_err(|error| tracing::warn!(%error, "timers will stand still in a suspend"));
        Self { timer: timer.ok(), wakes_host: false, armed: None }
    }

    pub(crate) fn wakes_host(&self) -> bool {
        self.wakes_host
    }

    /// Waits until `due`, or for ever. Both times are of one clock. Cancel-safe, and the
    /// timer stays set when the future is dropped.
    pub(crate) async fn wait(&mut self, due: Option<Instant>, now: Instant) {
        let left = due.map(|due| due.saturating_duration_since(now));
        if left == Some(Duration::ZERO) {
            return;
        }
        if let Err(error) = self.wait_for_kernel(due, left).await {
            if self.timer.take().is_some() {
                tracing::warn!(%error, "timers will stand still in a suspend");
                self.wakes_host = false;
            }
            match left {
                Some(left) => tokio::time::sleep(left).await,
                None => std::future::pending().await,
            }
        }
    }

    async fn wait_for_kernel(
        &mut self,
        due: Option<Instant>,
        left: Option<Duration>,
    ) -> io::Result<()> {
        let timer = self.timer.as_mut().ok_or(io::ErrorKind::Unsupported)?;
        if self.armed != due {
            // A value of zero stops the timer.
            let it_value =
                Timespec::try_from(left.unwrap_or_default()).map_err(io::Error::other)?;
            let once = Itimerspec { it_value, it_interval: Timespec::default() };
            timerfd_settime(&*timer, TimerfdTimerFlags::empty(), &once)?;
            self.armed = due;
        }
        timer.read_u64().await?;
        self.armed = None;
        Ok(())
    }
}

fn create(clock: TimerfdClockId) -> io::Result<pipe::Receiver> {
    let timer = timerfd_create(clock, TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC)?;
    pipe::Receiver::from_owned_fd_unchecked(timer)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn it_rings_at_the_latest_time_that_it_was_set_for_with_or_without_the_kernel() {
        let without_kernel = Alarm { timer: None, wakes_host: false, armed: None };
        for mut alarm in [Alarm::waking(), Alarm::quiet(), without_kernel] {
            let (start, soon) = (Instant::now(), Duration::from_millis(30));
            tokio::select! {
                biased;
                () = alarm.wait(Some(start + Duration::from_millis(1)), start) => {}
                () = std::future::ready(()) => {}
            }
            alarm.wait(Some(start + soon), start).await;
            assert!(start.elapsed() >= soon);
            assert!(tokio::time::timeout(soon, alarm.wait(None, start)).await.is_err());
        }
    }
}
