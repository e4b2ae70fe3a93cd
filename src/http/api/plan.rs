//! `/api/v1/plan`.

use serde::Serialize;

use super::ApiError;
use super::answer::waiting_for;
use super::parameters::Page;
use crate::controller::ControllerView;
use crate::model::Rankings;
use crate::state::PlanSummary;

#[derive(Serialize)]
pub struct PlanPage {
    plan: PlanSummary,
    total: usize,
    offset: usize,
    rankings: Rankings,
}

pub fn rankings(view: &ControllerView, Page { offset, limit }: Page) -> Result<PlanPage, ApiError> {
    let not_ready = || ApiError::not_ready(format!("there is no plan yet: {}", waiting_for(view)));
    let (plan, all) = view.plan.clone().zip(view.rankings.as_ref()).ok_or_else(not_ready)?;
    let rankings = all.iter().skip(offset).take(limit).map(|(&prefix, links)| (prefix, links.clone())).collect();
    Ok(PlanPage { plan, total: all.len(), offset, rankings })
}
