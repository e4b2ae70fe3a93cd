//! The long-running process: sockets, files, threads, signals and systemd around the [`Controller`].
//!
//! It decides nothing. One loop gives the controller the inputs' status several times a second, and every other event
//! as it comes, carries out the actions that result, and replaces the view that HTTP reads.

mod actions;
mod bills;
mod inputs;
mod lanes;
mod listeners;
mod systemd;
mod watch;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::MissedTickBehavior;

use crate::billing::BillMeter;
use crate::clock::Moment;
use crate::control_socket::{ControlSocket, Replier};
use crate::controller::{Controller, Event, InputStatus, Order, Ticket};
use crate::http::SharedView;
use crate::policy::{Publisher, check_targets};
use crate::settings::Settings;
use crate::state::{StateError, Store};
use crate::text::counted;
use inputs::{FilesLoaded, Inputs};
use lanes::Lanes;
use listeners::Listeners;
pub use listeners::Service;
use systemd::Systemd;

const TICK: Duration = Duration::from_millis(200);
const SAVE_TEMPLATES_EVERY: Duration = Duration::from_secs(5);

/// Reads the settings, at start and on every SIGHUP.
pub type SettingsSource = Box<dyn Fn() -> Result<Settings, String>>;

/// Why the daemon cannot start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("{0}")]
    Settings(String),
    #[error("{0}")]
    Listen(String),
    #[error(transparent)]
    State(#[from] StateError),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// What other threads and tasks send to the loop.
enum Mail {
    Files(FilesLoaded),
    Order(Order, Replier),
    Event(Event),
}

struct Signals {
    hangup: Signal,
    terminate: Signal,
    interrupt: Signal,
}

/// The connections of operators who wait for a reply.
#[derive(Default)]
struct Callers {
    waiting: HashMap<Ticket, Replier>,
    issued: u64,
}

impl Callers {
    fn admit(&mut self, replier: Replier) -> Ticket {
        self.issued += 1;
        self.waiting.insert(Ticket(self.issued), replier);
        Ticket(self.issued)
    }
}

/// A started daemon: its state is locked and its sockets answer.
pub struct Daemon {
    controller: Controller,
    source: SettingsSource,
    signals: Signals,
    outbox: UnboundedSender<Mail>,
    inbox: UnboundedReceiver<Mail>,
    callers: Callers,
    // Before the store, so that the socket is removed while the directory is still locked.
    _control: ControlSocket,
    store: Store,
    inputs: Inputs,
    meter: BillMeter,
    lanes: Lanes,
    listeners: Listeners,
    publisher: Arc<Publisher>,
    systemd: Systemd,
    shared: SharedView,
}

impl Daemon {
    /// Must be called inside a tokio runtime.
    pub fn start(source: SettingsSource) -> Result<Daemon, StartError> {
        let signals = Signals {
            hangup: signal(SignalKind::hangup())?,
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        };
        let settings = Arc::new(read_settings(&source).map_err(StartError::Settings)?);
        let (store, stored) = Store::open(&settings.state_dir)?;
        let (outbox, inbox) = unbounded_channel();
        let orders = outbox.clone();
        let control = ControlSocket::open(&settings.state_dir, move |order, replier| {
            let _ = orders.send(Mail::Order(order, replier));
        })?;
        let controller = Controller::new(settings.clone(), stored, Moment::now());
        let mut daemon = Daemon {
            shared: SharedView::new(controller.view()),
            inputs: Inputs::start(&settings, &outbox)?,
            publisher: Arc::new(Publisher::start(&settings)),
            meter: BillMeter::resume(settings.clone()),
            lanes: Lanes::start()?,
            listeners: Listeners::default(),
            systemd: Systemd::new(),
            callers: Callers::default(),
            _control: control,
            controller,
            source,
            signals,
            outbox,
            inbox,
            store,
        };
        daemon.tell_inputs();
        daemon.show_view();
        daemon.listeners.adjust(&settings, &daemon.inputs, &daemon.shared).map_err(StartError::Listen)?;
        Ok(daemon)
    }

    pub fn address(&self, service: Service) -> Option<std::net::SocketAddr> {
        self.listeners.address(service)
    }

    pub fn shared(&self) -> SharedView {
        self.shared.clone()
    }

    /// Runs until SIGTERM or SIGINT. The published policy stays in force.
    pub async fn run(mut self) {
        self.systemd.ready();
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut template_saves = tokio::time::interval(SAVE_TEMPLATES_EVERY);
        loop {
            let event = tokio::select! {
                _ = self.signals.terminate.recv() => break,
                _ = self.signals.interrupt.recv() => break,
                _ = self.signals.hangup.recv() => {
                    self.systemd.reloading();
                    Some(Event::ReloadWanted)
                }
                Some(mail) = self.inbox.recv() => self.open(mail),
                _ = template_saves.tick() => {
                    self.inputs.demand.save_templates(self.store.directory());
                    None
                }
                _ = ticks.tick() => None,
            };
            self.step(event).await;
        }
        tracing::info!("stopping; routers keep the published policy");
        self.systemd.stopping();
        self.inputs.demand.save_templates(self.store.directory());
        self.publisher.shutdown().await;
    }

    fn open(&mut self, mail: Mail) -> Option<Event> {
        match mail {
            Mail::Files(loaded) => {
                self.inputs.note(loaded);
                None
            }
            Mail::Order(order, replier) => Some(Event::Order(self.callers.admit(replier), order)),
            Mail::Event(event) => Some(event),
        }
    }

    async fn step(&mut self, event: Option<Event>) {
        self.tell_inputs();
        let ends_a_cycle = matches!(event, Some(Event::CycleEnded(_)));
        if let Some(event) = event {
            self.tell(event);
        }
        if ends_a_cycle {
            // So that whoever sees a new plan in the metrics usually finds it in the files too.
            let _ = tokio::time::timeout(TICK, self.publisher.settled()).await;
            self.tell_inputs();
        }
        self.show_view();
    }

    fn tell_inputs(&mut self) {
        self.tell(Event::Inputs(self.input_status()));
    }

    fn input_status(&self) -> Box<InputStatus> {
        Box::new(self.inputs.status(self.publisher.status(), self.meter.bills()))
    }

    fn show_view(&mut self) {
        let view = self.controller.view();
        if !view.stuck {
            self.systemd.feed_watchdog();
        }
        self.systemd.show(&match (&view.hold, &view.plan) {
            (Some(hold), _) => format!("Holding the policy: {}", hold.detail),
            (None, Some(plan)) => format!("Plan {} steers {}", plan.id, counted(plan.steered, "prefix")),
            (None, None) => "Making the first plan".to_owned(),
        });
        bills::read_links(&mut self.meter, &view);
        self.shared.replace(view);
    }
}

fn read_settings(source: &SettingsSource) -> Result<Settings, String> {
    let settings = source()?;
    check_targets(&settings)?;
    Ok(settings)
}

/// Runs `daemon` on a new runtime, and does not wait for a load or a cycle that is still going when it returns.
pub fn block_on<T>(daemon: impl Future<Output = T>) -> std::io::Result<T> {
    // Half a daemon is worse than none: systemd restarts it, and routers keep the policy meanwhile.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::exit(1);
    }));
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
    let result = runtime.block_on(daemon);
    runtime.shutdown_background();
    Ok(result)
}
