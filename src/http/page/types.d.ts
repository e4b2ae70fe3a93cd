// The parts of the API's answers that the page reads. For the type checker only; not served.

type Policy = "robust" | "default";
type ByPolicy<T> = Record<Policy, T>;
type Figures = { omega: number; delta: number; unreachable_bps: number };
type Answer = { scored_at: number; policy_in_force: Policy; caveats: string[] };
type Content = Node | string;

type Worst = { omega: number; unreachable_bps: number; overloaded: number; stranding: number; worst: string[] };
type Exposure = {
  failures: number | null;
  scenarios: number;
  floor_omega: number;
  outcome: ByPolicy<Worst>;
  actual: Worst;
  pessimistic_omega: number | null;
};
type PeakFigures = { failures: number; omega: ByPolicy<number>; actual_omega: number; at: number };
type RememberedDays = Answer & { times: number[]; worst_omega: ByPolicy<number[]> };
type Verdict = { level: string; headline: string; detail: string };

type Plan = {
  id: number;
  adopted_at: number;
  reason: string;
  restores: number | null;
  steered: number;
  changed: number;
  moved_share: number;
};

type LinkStatus = {
  name: string;
  router: string | null;
  state: string;
  drained: boolean;
  capacity_bps: number;
  ipv4_routes: number;
  ipv6_routes: number;
  utilization: ByPolicy<number> | null;
  actual_utilization: number | null;
  measured_utilization: number | null;
};

type Component = {
  kind: string;
  name: string;
  state: string;
  age_seconds: number | null;
  detail: string;
  warnings: string[];
};

type StatusFigures = {
  scored_at: number;
  demand_bps: number;
  now: ByPolicy<Figures>;
  actual: Figures;
  pessimistic_omega: number | null;
  exposure: Exposure[];
  peak: PeakFigures[];
};

type Status = {
  time: number;
  verdict: Verdict;
  caveats: string[];
  policy_in_force: Policy;
  plan: Plan | null;
  history: Plan[];
  figures: StatusFigures | null;
  links: LinkStatus[];
  bills: RunningBill[];
  health: Component[];
};

type Heatmap = Answer & {
  links: string[];
  down: string[];
  omega: ByPolicy<(number | null)[][]>;
  unreachable_bps: ByPolicy<(number | null)[][]>;
  groups: { name: string; links: string[]; outcome: ByPolicy<Figures> }[];
};

type Scenario = Answer & {
  name: string;
  failed: string[];
  outcome: ByPolicy<Figures>;
  pessimistic_omega: ByPolicy<number | null>;
  floor: { omega: number; delta: number };
  nothing_to_steer: boolean;
  why: string;
  links: {
    name: string;
    state: string;
    capacity_bps: number;
    load_bps: ByPolicy<number>;
    utilization: ByPolicy<number>;
  }[];
};

type Offer = {
  link: string;
  neighbor: string;
  tier: number;
  rank: number | null;
  local_pref: number;
  as_hops: number;
  graceful_shutdown: boolean;
  planned_addition: number;
  seen_addition: number | null;
};

type Explanation = Answer & {
  address: string;
  route: string | null;
  steered: boolean;
  reason: string;
  why: string;
  notes: string[];
  demand_bps: number;
  leaves_by: ByPolicy<string | null>;
  exits: ByPolicy<{ link: string; share: number }[]>;
  offers: Offer[];
  default: string[];
  ranking: string[];
  fallbacks: { route: string; links: string[] }[];
};

interface RunningBill {
  contract: string;
  links: string[];
  commit_bps: number;
  billed_bps: number;
  free_seconds: number;
  projected_bps: number;
  projected: number;
  projected_default: number;
}
