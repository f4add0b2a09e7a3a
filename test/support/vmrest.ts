import { freePort } from '../../src/programs/ports.js';
import { NO_ASTERISK, PASSWORD } from './stores.js';
import { until } from './until.js';

/** A node with pages and no Asterisk. */
export async function startRestNode(stores, settings = {}) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const node = await stores.launchNode({ ...NO_ASTERISK, HTTP_PORT: port, WEB_URL: url, ...settings });
  await until(async () => String(await node.failing()) === 'asterisk', 'the node to reach its stores');
  return Object.assign(node, { url });
}

/** A script that calls /vmrest. An object is sent as JSON, and a string or bytes as XML. */
export class Script {
  constructor(
    public url,
    public alias,
    public password = PASSWORD,
  ) {}

  async request(method, path, content?, headers = {}) {
    const isText = typeof content === 'string' || Buffer.isBuffer(content);
    const response = await fetch(`${this.url}/vmrest/${path.replace(/^\/vmrest\//, '')}`, {
      method,
      body: isText ? content : JSON.stringify(content),
      headers: {
        authorization: `Basic ${Buffer.from(`${this.alias}:${this.password}`).toString('base64')}`,
        accept: 'application/json',
        'content-type': isText ? 'application/xml' : 'application/json',
        ...headers,
      },
    });
    const text = await response.text();
    const json = response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : undefined;
    return { status: response.status, headers: response.headers, text, json };
  }

  get = (path, headers?) => this.request('GET', path, undefined, headers);
  put = (path, content, headers?) => this.request('PUT', path, content, headers);
  post = (path, content, headers?) => this.request('POST', path, content, headers);
  delete = (path) => this.request('DELETE', path);
  read = async (path) => (await this.get(path)).json;
}
