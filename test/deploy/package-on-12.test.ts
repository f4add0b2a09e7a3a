import { story } from './package-story.js';

story('pbx-12', 'pbx-testing');
