import js from "@eslint/js";
import typescript from "typescript-eslint";

export default [
    {ignores: ["dist"]},
    js.configs.recommended,
    ...typescript.configs.recommendedTypeChecked.map((each) => ({...each, files: ["src/*.ts"]})),
    {
        languageOptions: {parserOptions: {projectService: true}},
        rules: {
            "curly": "error",
            "eqeqeq": "error",
            "max-len": ["error", 100],
            "quotes": ["error", "double"],
            "semi": "error",
        },
    },
];
