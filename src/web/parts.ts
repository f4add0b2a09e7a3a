/** The pieces that pages are made of. */
import { SECRET_NAMES } from '../auth/fault-text.js';
import type { CredentialKind } from '../policy/rule.js';
import { type Content, type Html, html } from './html.js';

export const sentence = (text: string): string =>
  `${text.charAt(0).toUpperCase()}${text.slice(1)}${text.endsWith('.') ? '' : '.'}`;

/** `pin_must_change` as "PIN must change". */
export const labelOf = (name: string): string =>
  sentence(name.replaceAll('_', ' ').replace(/\b(pin|imap)\b/g, (word) => word.toUpperCase())).slice(0, -1);

export const notice = (tone: 'good' | 'warn' | 'bad', content: Content): Html =>
  html`<p class="notice ${tone}" role="${tone === 'bad' ? 'alert' : 'status'}">${content}</p>`;

export const expiryNotice = (kind: CredentialKind, days: number): Html =>
  notice('warn', `Your ${SECRET_NAMES[kind]} expires in ${days} ${days === 1 ? 'day' : 'days'}.`);

export const card = (title: string, ...content: Content[]): Html =>
  html`<section class="card"><h2>${title}</h2>${content}</section>`;

export const hidden = (name: string, value: string): Html =>
  html`<input type="hidden" name="${name}" value="${value}">`;

export const button = (text: string, tone: 'main' | 'plain' | 'danger' = 'main'): Html =>
  html`<button class="${tone}">${text}</button>`;

export interface InputOptions {
  readonly value?: string;
  readonly help?: string;
  readonly type?: 'password' | 'search' | 'file';
  readonly autocomplete?: string;
  readonly digits?: boolean;
  readonly required?: boolean;
  readonly autofocus?: boolean;
  readonly readOnly?: boolean;
}

let lastId = 0;

/** A label, a control and its help. `control` is given the attributes that tie the three together. */
function labelled(label: string, help: string | undefined, control: (ties: Html) => Html, kind = 'field'): Html {
  const id = `field-${++lastId}`;
  const ties = html`id="${id}" ${help && html`aria-describedby="${id}-help"`}`;
  return html`<div class="${kind}"><label for="${id}">${label}</label>${control(ties)}${help && html`<small id="${id}-help">${help}</small>`}</div>`;
}

export function input(label: string, name: string, options: InputOptions = {}): Html {
  const { value, help, type = 'text', autocomplete = 'off', digits, required, autofocus, readOnly } = options;
  const extras = html`${digits && html` inputmode="numeric"`}${required && ' required'}${autofocus && ' autofocus'}${readOnly && ' readonly'}${value && html` value="${value}"`}`;
  return labelled(
    label,
    help,
    (ties) =>
      html`<input ${ties} name="${name}" type="${type}" autocomplete="${autocomplete}" autocapitalize="none"${extras}>`,
  );
}

export const checkbox = (label: string, name: string, checked: boolean, help?: string): Html =>
  labelled(
    label,
    help,
    (ties) => html`<input ${ties} type="checkbox" name="${name}" value="true"${checked && ' checked'}>`,
    'check',
  );

export function select(
  label: string,
  name: string,
  choices: readonly (string | readonly [string, string])[],
  chosen?: string,
  help?: string,
): Html {
  const options = choices
    .map((choice) => (typeof choice === 'string' ? [choice, choice] : choice))
    .map(([value, text]) => html`<option value="${value}"${value === chosen && ' selected'}>${text}</option>`);
  return labelled(label, help, (ties) => html`<select ${ties} name="${name}">${options}</select>`);
}

/** At phone width each row becomes a block, and each cell takes its heading with it. */
export function table(headings: readonly string[], rows: readonly (readonly Content[])[], whenEmpty: string): Html {
  if (rows.length === 0) return html`<p class="empty">${whenEmpty}</p>`;
  const body = rows.map(
    (row) => html`<tr>${row.map((cell, index) => html`<td data-heading="${headings[index]}">${cell}</td>`)}</tr>`,
  );
  return html`<table><thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead><tbody>${body}</tbody></table>`;
}

const TONES: readonly (readonly [RegExp, string])[] = [
  [/^(ok|sign_in_ok|unlocked|enrolled|up_to_date)$/, 'good'],
  [/locked|failed|refused|rejected|inactive|expired/, 'bad'],
  [/must_change|expiring|waiting|new|ignored/, 'warn'],
];

export const badge = (state: string, text = labelOf(state)): Html =>
  html`<span class="badge ${TONES.find(([pattern]) => pattern.test(state))?.[1]}">${text.replace(/\bok$/i, 'OK')}</span>`;

/** A secret that is shown this once. */
export const reveal = (what: string, secret: string): Html =>
  notice('good', html`${what}: <code class="secret">${secret}</code> Copy it now, as it will not be shown again.`);
