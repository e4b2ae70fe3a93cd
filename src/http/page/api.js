// Asking the daemon. Paths are relative, so the page also works below a reverse proxy's prefix.

const PATIENCE_MS = 8000;

/** The daemon answered, and said no. */
export class Refusal extends Error {}

/**
 * Names come from routers and files, and a direction mark in one would reverse the text after it.
 * @param {string} _key
 * @param {unknown} value
 */
function asPlainText(_key, value) {
  return typeof value === "string" ? value.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, "\ufffd") : value;
}

/**
 * @param {string} path
 * @returns {Promise<any>}
 */
export async function ask(path) {
  const response = await fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  const body = JSON.parse(await response.text(), asPlainText);
  if (!response.ok) throw new Refusal(body.message);
  return body;
}

/**
 * Keeps one panel on the latest thing asked of it, with one request at a time.
 * @template T
 * @param {(answer: T) => void} show
 * @param {(message: string) => void} complain
 * @returns {(path: string) => Promise<void>}
 */
export function follower(show, complain) {
  let wanted = "";
  let busy = false;
  return async (path) => {
    wanted = path;
    if (busy) return;
    busy = true;
    for (let asked = ""; asked !== wanted; ) {
      asked = wanted;
      try {
        const answer = await ask(asked);
        if (asked === wanted) show(answer);
      } catch (error) {
        if (asked === wanted) complain(error instanceof Refusal ? error.message : "The daemon is not answering.");
      }
    }
    busy = false;
  };
}
