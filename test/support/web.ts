import { freePort } from '../../src/programs/ports.js';
import { PASSWORD, PIN } from './stores.js';

/** The settings that turn the pages on, at a free port. */
export async function webSettings(stack) {
  const port = await freePort();
  return { HTTP_PORT: String(port), WEB_URL: `http://127.0.0.1:${port}`, VOICEMAIL_SPOOL: stack.asterisk.spool };
}

/** A browser without the browser, for requests that no page would make. */
export class Client {
  cookies = new Map();
  csrf = '';

  constructor(
    public url,
    public headers = {},
  ) {}

  async request(path, init = {}) {
    const cookie = [...this.cookies].map((pair) => pair.join('=')).join('; ');
    const response = await fetch(this.url + path, {
      redirect: 'manual',
      ...init,
      headers: { cookie, ...this.headers, ...init.headers },
    });
    for (const line of response.headers.getSetCookie()) this.cookies.set(...line.split(';')[0].split('='));
    const bytes = Buffer.from(await response.arrayBuffer());
    const text = bytes.toString().replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));
    this.csrf = /name="csrf" value="(\w+)"/.exec(text)?.[1] ?? this.csrf;
    const location = response.headers.get('location');
    return location
      ? this.request(location)
      : { status: response.status, headers: response.headers, bytes, text, path };
  }

  get = (path, headers?) => this.request(path, { headers });
  post = (path, fields = {}, headers?) =>
    this.request(path, { method: 'POST', headers, body: new URLSearchParams({ csrf: this.csrf, ...fields }) });

  async signIn(alias, password = PASSWORD, area = '/account') {
    await this.get(area);
    return this.post(`${area}/sign-in`, { alias, password });
  }

  async signInVisual(extension, pin = PIN) {
    await this.get('/visual');
    return this.post('/visual/sign-in', { extension, pin });
  }

  isSignedIn = async (area = '/account') => (await this.get(area)).text.includes('Sign out');
}
