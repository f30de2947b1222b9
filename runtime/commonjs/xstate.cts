module.exports = require('./load.cjs')('../../machines/state/durable/index.js');
