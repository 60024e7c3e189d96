// Ages and deadlines. They tick, and go by the server's clock rather than this device's.

import { h } from "./dom.js";

const UNITS = [
  ["d", 86400],
  ["h", 3600],
  ["m", 60],
  ["s", 1],
];
const SOON_SECONDS = 3600;
const FULL = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "long" });
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const IN_A_ZONE = {
  weekday: "short",
  year: "numeric",
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  hourCycle: "h23",
};
const TICKING = "time.age, time.deadline, time.countdown";
let skew = 0;

export function setClock(serverNow) {
  skew = Date.parse(serverNow) - Date.now();
}

export function now() {
  return Date.now() + skew;
}

/** `3d 4h`, `12m`, `40s` */
export function duration(seconds) {
  const at = UNITS.findIndex(([, size]) => seconds >= size);
  if (at < 0) return "0s";
  const [[unit, size], next] = UNITS.slice(at);
  const more = size > 60 ? Math.floor((seconds % size) / next[1]) : 0;
  return `${Math.floor(seconds / size)}${unit}${more ? ` ${more}${next[0]}` : ""}`;
}

export const fullTime = (moment) => FULL.format(new Date(moment));
export const clockTime = (moment) => CLOCK.format(new Date(moment));
export const day = (moment) => DAY.format(new Date(moment));
export const age = (moment) => ticking("time.age", moment);
export const deadline = (moment) => ticking("time.deadline", moment);
export const countdown = (moment) => ticking("time.countdown", moment);

/** As a clock in that zone shows it; or as this device's does, if it knows no such zone. */
export function timeIn(timeZone, moment) {
  const date = new Date(moment);
  const second = date.getUTCSeconds() ? "2-digit" : undefined;
  try {
    return date.toLocaleString(undefined, { ...IN_A_ZONE, second, timeZone });
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    return fullTime(moment);
  }
}

function ticking(selector, moment) {
  return tick(h(selector, { datetime: moment, title: fullTime(moment) }));
}

function tick(element) {
  const left = (Date.parse(element.dateTime) - now()) / 1000;
  let text = left > -10 ? "just now" : `${duration(-left)} ago`;
  if (element.matches(".deadline")) {
    text = left > 0 ? `${duration(left)} left` : "expired";
    element.classList.toggle("soon", left < SOON_SECONDS);
  }
  if (element.matches(".countdown")) text = left >= 1 ? `in ${duration(left)}` : "now";
  if (element.textContent !== text) element.textContent = text;
  return element;
}

setInterval(() => document.querySelectorAll(TICKING).forEach(tick), 1000);
