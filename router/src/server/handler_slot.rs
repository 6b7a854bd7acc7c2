//! Keeps the handler of an HTTP/1 request where its connection's task can poll it without polling hyper.
//!
//! On a busy worker a handler gives way several times (see [`cohort`]). Resuming it through hyper would try the socket
//! and read the clock each time, and would push the stage's code out of the processor's cache. A task of its own would
//! avoid that too, but could not share the connection's timer.

use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use fusegate_executor::cohort;
use parking_lot::Mutex;

/// HTTP/1 has one request at a time, so one slot serves a connection.
pub(super) struct HandlerSlot<F: Future>(Arc<Mutex<Handler<F>>>);

enum Handler<F: Future> {
    Absent,
    Running(Pin<Box<F>>),
    Ended(F::Output),
}

impl<F: Future> HandlerSlot<F> {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(Handler::Absent)))
    }

    /// The future to give hyper. It starts the handler, and leaves the rest to [`resume`](Self::resume).
    pub(super) fn start(&self, handler: Pin<Box<F>>) -> impl Future<Output = F::Output> + use<F> {
        let (slot, mut unstarted) = (Arc::clone(&self.0), Some(handler));
        poll_fn(move |context| {
            let Some(mut handler) = unstarted.take() else {
                return slot.lock().take_output();
            };
            let polled = handler.as_mut().poll(context);
            if polled.is_pending() {
                *slot.lock() = Handler::Running(handler);
            }
            polled
        })
    }

    /// Polls the handler, if there is one. The task must call this before each poll of hyper.
    ///
    /// `Pending` says that the handler has given way, so the task is about to run again and hyper can wait until then.
    /// The handler's end is the end of a stage too, so that the responses of a cohort leave together.
    pub(super) fn resume(&self, context: &mut Context<'_>) -> Poll<()> {
        let mut slot = self.0.lock();
        let Handler::Running(handler) = &mut *slot else {
            return Poll::Ready(());
        };
        match cohort::watch(|| handler.as_mut().poll(context)) {
            (Poll::Ready(output), _) => {
                *slot = Handler::Ended(output);
                cohort::give_way(context)
            }
            (Poll::Pending, true) => Poll::Pending,
            (Poll::Pending, false) => Poll::Ready(()),
        }
    }
}

impl<F: Future> Handler<F> {
    fn take_output(&mut self) -> Poll<F::Output> {
        match mem::replace(self, Self::Absent) {
            Self::Ended(output) => Poll::Ready(output),
            other => {
                *self = other;
                Poll::Pending
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;
    use std::task::ready;
    use std::time::Duration;

    use tokio::time::sleep;

    use super::*;

    /// Drives a handler as a connection does. Gives its output, and how often hyper would have been polled.
    async fn serve<F: Future>(handler: F) -> (F::Output, usize) {
        let (slot, mut polls) = (HandlerSlot::new(), 0);
        let mut response = pin!(slot.start(Box::pin(handler)));
        let connection = poll_fn(|context| {
            ready!(slot.resume(context));
            polls += 1;
            response.as_mut().poll(context)
        });
        (connection.await, polls)
    }

    async fn stages(count: usize) {
        for _ in 0..count {
            cohort::end_stage().await;
        }
    }

    #[tokio::test]
    async fn hyper_is_not_polled_between_stages() {
        for (is_busy, polls) in [(false, 1), (true, 2)] {
            cohort::set_busy(is_busy);
            assert_eq!(serve(stages(5)).await, ((), polls));
        }
    }

    /// Only hyper can see that the client has left, or read more of its body.
    #[tokio::test(start_paused = true)]
    async fn hyper_is_polled_while_a_handler_waits() {
        cohort::set_busy(true);
        let handler = async {
            stages(3).await;
            sleep(Duration::from_secs(1)).await;
            stages(3).await;
            "response"
        };
        assert_eq!(serve(handler).await, ("response", 3));
    }
}
