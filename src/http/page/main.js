// Keeps the page up to date, and says so when it cannot.

import { Refusal, ask } from "./api.js";
import { showDays } from "./days.js";
import { showHeatmap } from "./heatmap.js";
import { refreshLookup } from "./lookup.js";
import { showOverview, showVerdict } from "./overview.js";
import { showTables } from "./tables.js";
import { showWorst } from "./worst.js";

const REFRESH_MS = 2000;

/** @type {Date | undefined} */ let lastAnswer;

/** @param {unknown} error */
function showSilence(error) {
  const headline = error instanceof Refusal ? "The daemon refuses to answer" : "The daemon is not answering";
  const age = lastAnswer ? `What is shown below is from ${lastAnswer.toLocaleString()}. ` : "";
  const caveats = error instanceof Refusal ? [error.message] : [];
  showVerdict({ level: "unknown", headline, detail: `${age}Routers keep the last policy. Trying again…` }, caveats);
  document.body.classList.add("offline");
}

async function refresh() {
  try {
    /** @type {Status} */
    const status = await ask("status");
    await showHeatmap(status);
    await showWorst(status);
    await showDays(status);
    showOverview(status);
    showTables(status);
    refreshLookup();
    lastAnswer = new Date();
    document.body.classList.remove("offline");
  } catch (error) {
    showSilence(error);
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
