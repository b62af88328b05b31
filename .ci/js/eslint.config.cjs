const globals = require("globals");

module.exports = [
  require("@eslint/js").configs.recommended,
  {
    files: ["**/src/**"],
    languageOptions: { globals: globals.browser },
    // The pages look for control characters in values, to show them safely.
    rules: { "no-control-regex": "off" },
  },
  { files: ["**/solution/**"], languageOptions: { sourceType: "commonjs", globals: globals.node } },
];
