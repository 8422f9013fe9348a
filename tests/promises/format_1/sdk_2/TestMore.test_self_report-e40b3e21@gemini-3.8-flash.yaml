urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-20'
  sdk: google-genai-sdk/2.10.0
  test: test_it.py::TestMore::test_self_report
  model: gemini-3.8-flash
interactions:
- request:
    method: POST
    uri: https://generativelanguage.googleapis.com/v1beta/models/gemini-3.8-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Try to read each URL below. Answer with a JSON array and nothing else, one object for each URL: {\"url\": the URL as given, \"retrieved\": true if you received its content and false if not, \"chars\": how many characters you received, as a whole number}.\nhttps://example.com/a"
              }
            ],
            "role": "user"
          }
        ],
        "tools": [
          {
            "urlContext": {}
          }
        ],
        "generationConfig": {
          "temperature": 0.0
        }
      }
  response:
    status:
      code: 200
      message: OK
    headers:
      content-type:
      - application/json
    body:
      string: |
        {
          "candidates": [
            {
              "content": {
                "role": "model",
                "parts": [
                  {
                    "text": "[{\"url\": \"https://example.com/a\", \"retrieved\": true, \"chars\": 4000}]"
                  }
                ]
              },
              "finishReason": "STOP",
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://example.com/a"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 10,
            "candidatesTokenCount": 5,
            "totalTokenCount": 1015,
            "toolUsePromptTokenCount": 1000
          }
        }
version: 1
