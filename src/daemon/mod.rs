//! The long-running process.
//!
//! One loop owns all decisions. Feeds, file loads, cycles, publishing and HTTP run elsewhere; the loop looks at the
//! feeds several times a second, takes the others' results as events, and replaces the snapshot that HTTP reads.

mod cycle;
mod inputs;
mod listeners;
mod orders;
mod planning;
mod schedule;
mod systemd;
mod view;
mod watch;

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::MissedTickBehavior;

use crate::control::{ControlSocket, Order, Replier};
use crate::http::{Counters, Hold, Shared, Snapshot};
use crate::planner::{LinkService, LiveLoads, ObservedDefaults, ScoredPlan, is_available};
use crate::policy::{Publisher, check_targets};
use crate::settings::Settings;
use crate::state::{Reason, StateError, Store};
use cycle::CycleResult;
use inputs::{Inputs, Loaded};
use listeners::Listeners;
pub use listeners::Service;
use schedule::Schedule;
use systemd::Systemd;
use view::LiveKey;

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

enum Event {
    Loaded(Loaded),
    CycleEnded(u64, Box<CycleResult>),
    LiveLoads(LiveKey, LiveLoads),
    Order(Order, Replier),
}

struct Signals {
    hangup: Signal,
    terminate: Signal,
    interrupt: Signal,
}

/// A started daemon: its state is locked and its sockets answer.
pub struct Daemon {
    source: SettingsSource,
    settings: Arc<Settings>,
    reload_wanted: bool,
    signals: Signals,
    events: UnboundedSender<Event>,
    inbox: UnboundedReceiver<Event>,
    // Before the store, so that the socket is removed while the directory is still locked.
    _control: ControlSocket,
    store: Store,
    inputs: Inputs,
    listeners: Listeners,
    publisher: Arc<Publisher>,
    systemd: Systemd,
    shared: Shared,

    service: LinkService,
    /// For each link and family, whether it had routes at the last look.
    availability: Vec<[bool; 2]>,
    disturbed: Option<Instant>,
    observed_defaults: Arc<Mutex<ObservedDefaults>>,
    schedule: Schedule,
    /// The standing hold's cause at the last look.
    held_for: Option<&'static str>,
    /// Why the last cycle gave no plan, if only a cycle could tell.
    cycle_hold: Option<Hold>,
    waiting_orders: Vec<(Order, Replier)>,

    scored: Option<Arc<ScoredPlan>>,
    live_key: Option<LiveKey>,
    live: Option<LiveLoads>,
    counters: Counters,
    first_published: Option<Instant>,
    has_published_figures: bool,
    unrouted_warned: f64,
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
        let store = Store::open(&settings.state_dir)?;
        let (events, inbox) = unbounded_channel();
        let orders = events.clone();
        let control = ControlSocket::open(&settings.state_dir, move |order, replier| {
            let _ = orders.send(Event::Order(order, replier));
        })?;
        let inputs = Inputs::start(&settings, &events)?;
        let shared = Shared::new(Snapshot::starting(settings.clone()));
        let mut daemon = Daemon {
            service: LinkService::resuming(store.current().map_or(&[], |plan| &plan.served)),
            publisher: Arc::new(Publisher::start(&settings)),
            counters: Counters { damaged_state_files: store.damaged(), ..Counters::default() },
            schedule: Schedule::start()?,
            listeners: Listeners::default(),
            systemd: Systemd::new(),
            reload_wanted: false,
            availability: Vec::new(),
            disturbed: None,
            observed_defaults: Arc::default(),
            held_for: None,
            cycle_hold: None,
            waiting_orders: Vec::new(),
            scored: None,
            live_key: None,
            live: None,
            first_published: None,
            has_published_figures: false,
            unrouted_warned: 0.0,
            _control: control,
            source,
            settings,
            signals,
            events,
            inbox,
            store,
            inputs,
            shared,
        };
        daemon.step();
        daemon.listeners.adjust(&daemon.settings, &daemon.inputs, &daemon.shared).map_err(StartError::Listen)?;
        daemon.resume_stored_plan();
        Ok(daemon)
    }

    fn resume_stored_plan(&mut self) {
        let Some(plan) = self.store.current() else { return };
        tracing::info!(plan = plan.summary.id, steered = plan.summary.steered, "resuming from the stored plan");
        // An order to go neutral needs no inputs, and may have been cut short.
        if plan.summary.reason == Reason::Neutral && self.store.controls().frozen {
            self.publish(None, true);
        }
    }

    pub fn address(&self, service: Service) -> Option<std::net::SocketAddr> {
        self.listeners.address(service)
    }

    pub fn shared(&self) -> Shared {
        self.shared.clone()
    }

    /// Runs until SIGTERM or SIGINT. The published policy stays in force.
    pub async fn run(mut self) {
        self.systemd.ready();
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut template_saves = tokio::time::interval(SAVE_TEMPLATES_EVERY);
        loop {
            tokio::select! {
                _ = self.signals.terminate.recv() => break,
                _ = self.signals.interrupt.recv() => break,
                _ = self.signals.hangup.recv() => {
                    self.systemd.reloading();
                    self.reload_wanted = true;
                }
                Some(event) = self.inbox.recv() => self.handle(event).await,
                _ = template_saves.tick() => self.inputs.demand.save_templates(&self.settings.state_dir),
                _ = ticks.tick() => {}
            }
            self.step();
        }
        tracing::info!("stopping; routers keep the published policy");
        self.systemd.stopping();
        self.inputs.demand.save_templates(&self.settings.state_dir);
        self.publisher.shutdown().await;
    }

    async fn handle(&mut self, event: Event) {
        match event {
            Event::Loaded(loaded) => {
                self.inputs.note(loaded);
                self.schedule.hasten();
            }
            Event::CycleEnded(epoch, result) => {
                self.finish_cycle(epoch, *result);
                // So that whoever sees a new plan in the metrics usually finds it in the files too.
                let _ = tokio::time::timeout(TICK, self.publisher.settled()).await;
            }
            Event::LiveLoads(key, live) => self.note_live(&key, live),
            Event::Order(order, replier) => self.obey(order, replier),
        }
    }

    fn step(&mut self) {
        // Links are numbered by the settings, so those must not change under a cycle.
        if self.reload_wanted && self.schedule.oldest_start().is_none() {
            self.reload_wanted = false;
            self.reload();
        }
        let now = Instant::now();
        self.look_at_inputs(now);
        if !self.reload_wanted {
            self.start_cycle_if_due();
        }
        self.refresh_view(now);
    }

    fn look_at_inputs(&mut self, now: Instant) {
        let usable = self.service.usable(&self.settings);
        self.inputs.poll(now);
        if self.store.current().is_none() {
            // With no plan, routers have no backups to wait on, so the first plan uses whichever links are up.
            self.service = LinkService::default();
        }
        if !self.inputs.is_loading_files() {
            self.service.update(&self.settings, &self.inputs.route_status, now);
        }
        let links = self.inputs.route_status.links.iter();
        let availability: Vec<_> = links.map(|families| families.each_ref().map(is_available)).collect();
        if availability != self.availability {
            self.disturbed = self.scored.is_some().then_some(now);
            self.availability = availability;
            self.schedule.hasten();
        }
        let held_for = self.standing_hold().map(|hold| hold.cause);
        if held_for != self.held_for || usable != self.service.usable(&self.settings) {
            self.held_for = held_for;
            self.schedule.restart();
        }
    }

    fn reload(&mut self) {
        let result = read_settings(&self.source).and_then(|settings| {
            if settings.state_dir != self.settings.state_dir {
                return Err("state_dir: it cannot change while the daemon runs; restart instead".to_owned());
            }
            self.listeners.adjust(&settings, &self.inputs, &self.shared)?;
            self.inputs.reconfigure(&settings);
            self.publisher.reconfigure(&settings, None);
            self.settings = Arc::new(settings);
            self.has_published_figures = false;
            self.schedule.restart();
            Ok(())
        });
        match &result {
            Ok(()) => tracing::info!("settings reloaded"),
            Err(error) => tracing::error!("the new settings are refused, and the old ones stay in force: {error}"),
        }
        self.counters.reloads[usize::from(result.is_err())] += 1;
        self.counters.reload_error = result.err();
        self.systemd.ready();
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
