import { type Content, type Html, html } from './html.js';

export interface Frame {
  readonly title: string;
  /** Links, as text by path. */
  readonly navigation?: Readonly<Record<string, string>>;
  readonly path: string;
  /** Who is signed in, and their way out. */
  readonly user?: Content;
  readonly narrow?: boolean;
}

export function layout({ title, navigation = {}, path, user, narrow }: Frame, content: Content): Html {
  const links = Object.entries(navigation).map(
    ([to, text]) => html`<a href="${to}"${path.startsWith(to) && html` aria-current="page"`}>${text}</a>`,
  );
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title} · Voicemail</title>
<link rel="stylesheet" href="/assets/style.css">
<link rel="icon" href="/assets/icon.svg">
</head>
<body>
<a class="skip" href="#main">Skip to content</a>
<header>
<span class="brand"><img src="/assets/icon.svg" alt="" width="28" height="28">Voicemail</span>
<nav aria-label="Sections">${links}</nav>
${user && html`<div class="user">${user}</div>`}
</header>
<main id="main" class="${narrow && 'narrow'}"><h1>${title}</h1>${content}</main>
</body>
</html>`;
}
